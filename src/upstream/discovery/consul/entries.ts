import { z } from 'zod';
import { weight, type TargetOptions } from '../../targets/options.js';
import { originOf } from '../host.js';
import { expectShape, readable } from '../replies.js';
import type { SourceRequest } from '../source.js';
import type { ConsulSettings } from './options.js';

const list = z.array(z.unknown());
const share = weight.catch(1);
const entry = z.object({
  Node: z.object({ Address: z.string().nullish() }).nullish(),
  Service: z.object({
    Address: z.string().nullish(),
    Port: z.number().nullish(),
    Tags: z.array(z.string()).nullish(),
    Weights: z.object({ Passing: share, Warning: share }).nullish(),
  }),
  Checks: z.array(z.object({ Status: z.string() })).nullish(),
});

/** Consul matches tags in any case. */
const hasTag = (tags: string[], wanted: string): boolean =>
  tags.some((tag) => tag.toLowerCase() === wanted.toLowerCase());

/** The instances of a health reply that should get traffic. */
export function targetsOf(
  body: unknown,
  { tags, onlyPassing }: ConsulSettings,
  request: SourceRequest,
): TargetOptions[] {
  const found = expectShape(list, body, 'a JSON list of instances').flatMap((item) => {
    const { data } = entry.safeParse(item);
    if (!data) return [undefined];
    const { Address, Port, Tags, Weights } = data.Service;
    // The node's checks count too, and maintenance is one more critical check.
    const troubles = (data.Checks ?? []).filter(({ Status }) => Status !== 'passing');
    if (troubles.some(({ Status }) => onlyPassing || Status !== 'warning')) return [];
    // The `tag` parameter is deprecated, so do not rely on it alone.
    if (Tags && !tags.every((tag) => hasTag(Tags, tag))) return [];
    const url = originOf(request.protocol, Address || data.Node?.Address, Port);
    const weight = (troubles.length > 0 ? Weights?.Warning : Weights?.Passing) ?? 1;
    return [url === undefined ? undefined : { url, weight }];
  });
  return readable(found, request);
}
