import { z } from 'zod';
import type { BrokerMode } from '../../../brokers/broker.js';
import { isName, isOperation, isPattern, MAX_NAME_LENGTH } from '../../../brokers/names.js';
import type { NestPattern } from '../../../brokers/nestjs.js';
import { block, headerName } from '../../../core/options/fields.js';

/** For a service whose targets are message brokers. */
export interface BrokerOptions {
  /** `request` waits for the answer, `queue` stores a job and `events` publishes. Default `request`. */
  mode?: BrokerMode;
  /** The subject prefix, queue, exchange or stream. Default: `serviceId`, or `events` in that mode. */
  name?: string;
  /** `nestjs` calls a NestJS microservice, and needs `operations`. Default `raw`. */
  envelope?: 'raw' | 'nestjs';
  /** The allowed names, or a map from each to the worker's own name or pattern. Default: all. */
  operations?: string[] | Record<string, NestPattern>;
  /** Operations that GET may call. Only these are cached, hedged or repeated. Default: none. */
  reads?: string[];
  /** In `events` mode, the patterns that a GET may follow as server-sent events. Default: none. */
  subscribe?: string[];
  /** Request headers that travel with a message even when it was the client that sent them. Default: none. */
  headers?: string[];
}

const WORDS = 'words of letters, digits, "_" and "-" with dots between them';
export const NAME_RULE = `${WORDS}, in at most ${MAX_NAME_LENGTH} characters`;
export const OPERATION_RULE = `${WORDS}, such as "orders.create"`;

const checked = (test: (value: string) => boolean, error: string) =>
  z.string({ error }).refine(test, { error });
const operation = checked(isOperation, OPERATION_RULE);
const pattern = z.union([z.string().min(1), z.number(), z.record(z.string(), z.unknown())], {
  error: 'a name, or a NestJS pattern such as { cmd: "sum" }',
});

export const brokerOptions = block({
  mode: z.enum(['request', 'queue', 'events']).default('request'),
  name: checked(isName, NAME_RULE).optional(),
  envelope: z.enum(['raw', 'nestjs']).default('raw'),
  operations: z
    .union([z.array(operation), z.record(operation, pattern)], {
      error: 'a list of names, or a map from names to patterns',
    })
    .optional(),
  reads: z.array(operation).default([]),
  subscribe: z.array(checked(isPattern, 'a pattern such as "orders.*" or "orders.>"')).default([]),
  headers: z.array(headerName()).default([]),
});

export type BrokerOptionValues = z.output<typeof brokerOptions>;
