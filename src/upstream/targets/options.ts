import { z } from 'zod';
import { block, integer, number } from '../../core/options/fields.js';
import { parseTargetUrl } from './address.js';

/** The most targets that one service can have. */
export const MAX_TARGETS = 10_000;

export interface TargetOptions {
  /** http or https, with an optional base path. Credentials in it are sent as Basic authorization. */
  url: string;
  /** Its share of the traffic, default 1. With 0 it takes none. `round-robin` and `random` heed only the 0. */
  weight?: number;
  /** Targets with a higher number serve only when none with a lower one can. Default 0. */
  priority?: number;
}

export type TargetInput = string | TargetOptions;

const error = 'an http:// or https:// URL with no query, such as "http://127.0.0.1:3001"';
const url = z.string({ error }).refine((value) => parseTargetUrl(value) !== undefined, { error });

export const weight = number(0, 1_000_000);

export const targetList = z
  .array(
    z.union([url, block({ url, weight: weight.optional(), priority: integer(0, 65535).optional() })], {
      error: `${error}, or { url, weight }`,
    }),
  )
  .max(MAX_TARGETS);
