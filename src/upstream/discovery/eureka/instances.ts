// Eureka's JSON is converted from XML: old servers write a lone item without its list, and numbers and flags as text.
import { z } from 'zod';
import { originOf } from '../host.js';
import { expectShape, readable } from '../replies.js';
import type { SourceRequest } from '../source.js';
import type { EurekaSettings } from './options.js';

const oneOrMany = <Item extends z.ZodType>(item: Item) =>
  z.preprocess((value) => [value ?? []].flat(), z.array(item));

const application = z
  .object({ name: z.string().optional(), instance: oneOrMany(z.unknown()).optional() })
  .refine(({ name, instance }) => name ?? instance);
const oneApp = z.object({ application });
const manyApps = z.object({ applications: z.object({ application: oneOrMany(application).optional() }) });

const port = z
  .object({
    $: z.union([z.number(), z.string()]).transform(Number),
    '@enabled': z.union([z.string(), z.boolean()]).transform(String).optional(),
  })
  .nullish();
const instance = z.object({
  status: z.string(),
  hostName: z.string().nullish(),
  ipAddr: z.string().nullish(),
  port,
  securePort: port,
});

/** Every instance in a reply, whatever its status. */
export function instancesOf(body: unknown, lookup: EurekaSettings['lookup']): unknown[] {
  const applications =
    lookup === 'app'
      ? [expectShape(oneApp, body, 'an application').application]
      : (expectShape(manyApps, body, 'a list of applications').applications.application ?? []);
  return applications.flatMap(({ instance = [] }) => instance);
}

/** One application's instances in the list of all applications. */
export function instancesNamed(body: unknown, wanted: string): unknown[] {
  const { application = [] } = expectShape(manyApps, body, 'a list of applications').applications;
  return application
    .filter(({ name }) => name?.toUpperCase() === wanted.toUpperCase())
    .flatMap(({ instance = [] }) => instance);
}

export function targetsOf(instances: unknown[], preferIpAddress: boolean, request: SourceRequest): string[] {
  const found = instances.flatMap((item) => {
    const { data } = instance.safeParse(item);
    if (!data) return [undefined];
    // The server has already folded `overriddenStatus` into it.
    if (data.status !== 'UP') return [];
    const { ipAddr, port, securePort } = data;
    const hostName = data.hostName?.replace(/^([^:]+|\[.+\]):\d+$/, '$1');
    const host = preferIpAddress ? ipAddr || hostName : hostName || ipAddr;
    if (securePort?.['@enabled'] === 'true') return [originOf('https', host, securePort.$)];
    return [port?.['@enabled'] === 'false' ? undefined : originOf(request.protocol, host, port?.$)];
  });
  return readable(found, request);
}
