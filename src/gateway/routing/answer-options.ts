// The options of the destinations that answer by themselves.
import { z } from 'zod';
import { block, integer } from '../../core/options/fields.js';

export interface RedirectConfig {
  /**
   * A path, or an http(s) URL. After the host, `{name}` stands for the path's `:name`, and `{*}` for what
   * follows the route's `path`.
   */
  to: string;
  /** 301, 302, 303, 307 or 308. Default 302. */
  status?: number;
  /** Add the request's query to that of `to`. Default `true`. */
  keepQuery?: boolean;
}

export interface RespondConfig {
  /** Default 200. */
  status?: number;
  headers?: Record<string, string>;
  /** Text, or an object or list that is sent as JSON. Default: none. */
  body?: string | Record<string, unknown> | unknown[];
}

const TO = 'a path such as "/new/{id}" or an http(s) URL, with no spaces and no {parameter} in the host';
const STATUS = '301, 302, 303, 307 or 308';

// The host ends before any parameter, so that a client cannot add to it. `{*}` is empty or starts with a slash.
const LOCATION = /^(https?:\/\/[^/\\?#{}@]+(?=$|[/?#]|\{\*\}($|[/?#]))|(?=\/(?![/\\])|\{\*\}($|[/?#])))/i;

const isLocation = (to: string): boolean =>
  LOCATION.test(to) &&
  !/[\s\\\p{Cc}]/u.test(to) &&
  URL.canParse(to.replaceAll('{*}', '/rest'), 'http://host');

const redirect = block({
  to: z.string({ error: TO }).refine(isLocation, { error: TO }),
  status: integer(301, 308)
    .refine((status) => status < 304 || status > 306, { error: STATUS })
    .default(302),
  keepQuery: z.boolean().default(true),
});

export const redirectOptions = z
  .union([redirect.shape.to, redirect], { error: `${TO}, or { to, status }` })
  .transform((given) => (typeof given === 'string' ? redirect.parse({ to: given }) : given));

export const respondFields = {
  status: integer(200, 599).default(200),
  body: z
    .union([z.string(), z.record(z.string(), z.unknown()), z.array(z.unknown())], {
      error: 'text, or an object or list to send as JSON',
    })
    .optional(),
};

export type RedirectSettings = z.output<typeof redirect>;
