import { z } from 'zod';
import type { Called, RequestHook } from '../../core/http/hook-arguments.js';
import type { ProxyRequest } from '../../core/http/request.js';
import { block, callback, headerName, integer, milliseconds, text } from '../../core/options/fields.js';

/** What one call of a batch gives. */
export interface BatchResponse {
  statusCode: number;
  /** Without `set-cookie`, which goes on the batch's own response. */
  headers: Record<string, string | string[]>;
  /** Parsed JSON, text, base64 for anything else, or `null` when there is none. */
  body: unknown;
  bodyEncoding?: 'base64';
  service: { name: string };
  request: { method: string; path: string };
}

type ProcessResponse = RequestHook<[response: BatchResponse, req: ProxyRequest], unknown>;

export interface BatchOptions {
  /** The services that a script may call. It can call any path with any method, unless a gateway has routes to the service. */
  services: string[];
  /** `'body'` gives the body alone, and fails the batch on a status of 300 or more. Default: the whole response. */
  processResponse?: 'body' | ProcessResponse;
  /** The only headers that a script may set. Default: any that the batch request and the gateway do not set. */
  allowHeaders?: string[];
  /** Calls in one batch. Default 50. */
  maxCalls?: number;
  /** How deeply a script's objects and arrays may nest. Default 32. */
  maxDepth?: number;
  /** The size of the batch request. Default 1 MiB. */
  maxRequestBytes?: number;
  /** The size of all the calls' bodies together, decompressed, and of the batch's own reply. Default 10 MiB. */
  maxReplyBytes?: number;
  /** Milliseconds for the whole batch. Default 30000. */
  timeout?: number | string;
}

/** For a schema that has these among others. */
const batchFields = {
  services: z.array(text()).min(1),
  processResponse: z
    .union([z.literal('body'), callback<Called<ProcessResponse>>()], { error: '"body" or a function' })
    .optional(),
  allowHeaders: z.array(headerName()).optional(),
  maxCalls: integer(1, 10_000).default(50),
  maxDepth: integer(1, 256).default(32),
  maxRequestBytes: integer(1, 2 ** 26).default(1024 * 1024),
  maxReplyBytes: integer(1, 2 ** 26).default(10 * 1024 * 1024),
  timeout: milliseconds().default(30_000),
};

export const batchOptions = block(batchFields);

export type BatchSettings = z.output<typeof batchOptions>;
