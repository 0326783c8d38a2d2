import { z } from 'zod';
import type { ProxyRequest } from '../../core/http/request.js';
import { block, callback } from '../../core/options/fields.js';
import type { Called, RequestHook } from '../../core/http/hook-arguments.js';

/** Returning nothing leaves the path as it is without a rewrite. */
export type PathRewriteHook = RequestHook<
  [path: string, req: ProxyRequest],
  string | undefined | Promise<string | undefined>
>;

export type PathRewriter = Called<PathRewriteHook>;

export interface RewriteCookiesOptions {
  /** The new Domain, or new ones by the old (`'*'` for any other). Empty text removes the attribute. */
  domain?: string | Record<string, string>;
  /** The new Path, in the same forms. */
  path?: string | Record<string, string>;
}

function isPattern(source: string): boolean {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}

export const pathRewriteOptions = z
  .union(
    [
      z.record(z.string().refine(isPattern, { error: 'a regular expression' }), z.string()),
      callback<PathRewriter>(),
    ],
    {
      error: 'an object of patterns and their replacements, or a function',
    },
  )
  .optional();

const error = 'text without ";" or control characters';
const attribute = z.string({ error }).regex(/^[\x20-\x3a\x3c-\x7e]*$/, { error });
const replacement = z.union([attribute, z.record(z.string(), attribute)], {
  error: `${error}, or an object of such`,
});

export const rewriteCookiesOptions = block({
  domain: replacement.optional(),
  path: replacement.optional(),
}).optional();
