import { z } from 'zod';
import { block, headerName, seconds, token } from '../../core/options/fields.js';

export interface CorsOptions {
  /** Such as `'https://app.example.com'`, `'https://*.example.com'` for its subdomains, or `'*'` for any. */
  origins: string | string[];
  /** Lets pages read the answers to calls that carry cookies. Not with the origins `'*'` and `'null'`. Default `false`. */
  credentials?: boolean;
  /** What a preflight allows. Default: GET, HEAD, POST, PUT, PATCH and DELETE. */
  methods?: string[];
  /** The request headers that a preflight allows. Default: those that it asks for. */
  headers?: string[];
  /** Reply headers that a page may read, besides the few that it always can. Default: none. */
  exposeHeaders?: string[];
  /** **Seconds** that a browser may remember a preflight. Default 600. */
  maxAge?: number | string;
}

/** Origins are compared as text, so one must be written as browsers send it. */
function isOrigin(value: string): boolean {
  if (value === '*' || value === 'null') return true;
  const sample = value.replace('://*.', '://a.');
  if (sample.includes('*') || !URL.canParse(sample)) return false;
  const { protocol, host } = new URL(sample);
  return host !== '' && sample === `${protocol}//${host}`;
}

const error =
  '"*" or an origin such as "https://app.example.com": in lower case, with no path or default port';
const origin = z.string({ error }).refine(isOrigin, { error });

export const corsOptions = block({
  origins: z.union([origin, z.array(origin).min(1, { error })], { error }),
  credentials: z.boolean().default(false),
  methods: z
    .array(token('a method').toUpperCase())
    .default(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE']),
  headers: z.array(headerName()).optional(),
  exposeHeaders: z.array(headerName()).default([]),
  maxAge: seconds().default(600),
})
  .refine(
    ({ origins, credentials }) =>
      !credentials || ![origins].flat().some((one) => one === '*' || one === 'null'),
    { path: ['origins'], error: 'named origins with "credentials", since any site can be "*" or "null"' },
  )
  .refine(({ exposeHeaders, credentials }) => !credentials || !exposeHeaders.includes('*'), {
    path: ['exposeHeaders'],
    error: 'named headers with "credentials", where browsers take "*" for a name',
  })
  .optional();

export type CorsSettings = NonNullable<z.output<typeof corsOptions>>;
