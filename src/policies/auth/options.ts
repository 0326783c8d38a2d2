import { z } from 'zod';
import { HOP_BY_HOP } from '../../core/http/headers.js';
import {
  block,
  callback,
  headerName,
  implementing,
  integer,
  milliseconds,
  seconds,
  text,
  token,
} from '../../core/options/fields.js';
import type { Called, RequestHook } from '../../core/http/hook-arguments.js';
import type { ProxyRequest } from '../../core/http/request.js';
import type { ReplayStore } from '../../stores/types.js';
import { algorithmsOfPem } from './public-keys.js';
import { foldName } from './spellings.js';

export const SECRET_ALGORITHMS = ['HS256', 'HS384', 'HS512'] as const;
// prettier-ignore
export const KEY_ALGORITHMS = [
  'RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519',
] as const;

type ClaimValue = string | number | boolean;

export interface JwtOptions {
  /** A shared secret, or several, of which any may match. One token is enough to guess a short secret offline. */
  secret?: string | string[];
  /** The issuer's public key or certificate as PEM text, or several, in place of `secret`. */
  publicKey?: string | string[];
  /** Where the issuer publishes its keys, in place of `secret`. Whoever can answer at this URL can issue tokens. */
  jwksUrl?: string;
  /** Milliseconds that the keys are used before they are fetched again. Default 600000. */
  jwksMaxAge?: number | string;
  /** `iss` must be one of these. Default: not checked. */
  issuer?: string | string[];
  /** `aud` must have one of these. Default: not checked, so a token meant for another application passes. */
  audience?: string | string[];
  /** The claim that `audience` is looked for in, such as `'client_id'` for Cognito's access tokens. Default `'aud'`. */
  audienceClaim?: string;
  /** Default: HS256, HS384 and HS512 with `secret`; the RS, PS, ES and Ed algorithms with `publicKey` or `jwksUrl`. */
  algorithms?: string[];
  /** Claims that a token must have. Default: none, so a token without `exp` never expires. */
  requiredClaims?: string[];
  /** Seconds of leeway for `exp` and `nbf`. Default 0, but `nbf` always has at least 5. */
  clockTolerance?: number | string;
  /** The token must have one of these, or the answer is 403. */
  roles?: string[];
  /** The claim that lists the roles; dots lead into objects, and `scope` and `scp` are split on spaces. Default `'roles'`. */
  rolesClaim?: string;
  /** Each of these claims must have its value, or one of its values, or the answer is 403. */
  claims?: Record<string, ClaimValue | ClaimValue[]>;
  /** Claims and the headers that carry them to the target, such as `{ sub: 'X-User-Id' }`. */
  forwardClaims?: Record<string, string>;
  /** A cookie that holds the token when there is no bearer token. Browsers send cookies unasked, so mind CSRF. */
  cookie?: string;
}

/** With both, either one lets a client in. */
export interface AuthOptions {
  jwt?: JwtOptions;
  /** The accepted values of `X-Api-Key`. A key needs no role. */
  apiKeys?: string[];
  /** Requests for which it is true need no credential. The headers of `forwardClaims` are still removed. */
  skip?: RequestHook<[req: ProxyRequest], boolean | PromiseLike<boolean>>;
}

/** In a list the first signs and any verifies. A function is called for every token, so it should cache. */
export type ServiceSecret = string | string[] | (() => string | string[] | PromiseLike<string | string[]>);

export interface ServiceTokenOptions {
  /** Use it for nothing else: whatever is signed with it can pass for a service token. */
  secret: ServiceSecret;
  /** Seconds that a token is good for. It must cover the difference between the two clocks. Default 60. */
  expire?: number | string;
  /** Default `'X-Service-Token'`. */
  header?: string;
  /** Default: the `serviceId`. */
  audience?: string;
}

export interface RequireServiceTokenOptions {
  secret: ServiceSecret;
  /** Default `'X-Service-Token'`. */
  header?: string;
  /** Default: not checked, so a token for another service with the same secret passes. */
  audience?: string | string[];
  /** Refuse a token that has been seen before. Default `true`. */
  singleUse?: boolean;
  /** Unexpired tokens that are remembered in memory. Past it, new ones get a 503. Default 1000000. */
  maxTokens?: number;
  /** Shares the used tokens between instances. Default: each process remembers its own. */
  store?: ReplayStore;
  /** While the store fails: answer 503, or go by this process's memory alone. Default `'deny'`. */
  onStoreError?: 'deny' | 'local';
}

function oneOrMore(item: z.ZodString, error: string) {
  return z.union([item, z.array(item).min(1, { error })], { error });
}

const names = oneOrMore(text(), 'text that is not empty, or a list of such');

// A public key is no secret: anyone could sign with it.
const sharedSecret = text().refine((value) => !value.includes('-----BEGIN'), {
  error: 'a shared secret, not a PEM key',
});
export const secrets = oneOrMore(sharedSecret, 'a secret that is not empty, or a list of them');
const serviceSecret = z.union([secrets, callback<Extract<ServiceSecret, () => unknown>>()], {
  error: 'a secret that is not empty, a list of them, or a function',
});

function headerOtherThan(...taken: string[]) {
  const reserved = new Set([...HOP_BY_HOP, 'host', 'content-length', 'expect', ...taken]);
  return headerName().refine((name) => !reserved.has(foldName(name)), {
    error: 'a header that has no other job, such as "X-User-Id"',
  });
}

function isFetchable(value: string): boolean {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  return url !== undefined && /^https?:$/.test(url.protocol) && !url.username && !url.password;
}

const PUBLIC_KEY = 'a public key as PEM text: RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519';
const pem = text().refine((value) => algorithmsOfPem(value).length > 0, { error: PUBLIC_KEY });

const CLAIM = 'text, a number, true or false, or a list of such';
const claimValue = z.union([z.string(), z.number(), z.boolean()], { error: CLAIM });

const jwt = block({
  secret: secrets.optional(),
  publicKey: oneOrMore(pem, PUBLIC_KEY).optional(),
  jwksUrl: text().refine(isFetchable, { error: 'an http or https URL without credentials' }).optional(),
  jwksMaxAge: milliseconds(1000).default(600_000),
  issuer: names.optional(),
  audience: names.optional(),
  audienceClaim: text().default('aud'),
  algorithms: z
    .array(z.enum([...SECRET_ALGORITHMS, ...KEY_ALGORITHMS]))
    .min(1)
    .optional(),
  requiredClaims: z.array(text()).default([]),
  clockTolerance: seconds().default(0),
  roles: z.array(text()).min(1).optional(),
  rolesClaim: text().default('roles'),
  claims: z.record(text(), z.union([claimValue, z.array(claimValue).min(1)], { error: CLAIM })).default({}),
  forwardClaims: z
    .record(text(), headerOtherThan('authorization', 'cookie', 'x-api-key'))
    .refine((map) => new Set(Object.values(map).map(foldName)).size === Object.keys(map).length, {
      error: 'a different header for each claim',
    })
    .default({}),
  cookie: token('a cookie name').optional(),
})
  .refine(
    ({ secret, publicKey, jwksUrl }) =>
      [secret, publicKey, jwksUrl].filter((one) => one !== undefined).length === 1,
    {
      error: 'either "secret" or "jwksUrl" in it, or else "publicKey"',
    },
  )
  .refine(({ audience, audienceClaim }) => audience !== undefined || audienceClaim === 'aud', {
    error: '"audience" in it, to go with "audienceClaim"',
  })
  .refine(
    ({ secret, algorithms = [] }) =>
      algorithms.every((name) => name.startsWith('HS') === (secret !== undefined)),
    {
      path: ['algorithms'],
      error: 'only HS algorithms with "secret", and none of them with "jwksUrl" or "publicKey"',
    },
  )
  .refine(
    ({ publicKey, algorithms }) =>
      !publicKey ||
      !algorithms ||
      [publicKey]
        .flat()
        .flatMap(algorithmsOfPem)
        .some((name) => algorithms.some((one) => one === name)),
    { path: ['algorithms'], error: 'an algorithm that suits "publicKey"' },
  );

const API_KEY = 'a key of visible ASCII characters';
const apiKey = z.string({ error: API_KEY }).regex(/^[\x21-\x7e]+$/, { error: API_KEY });

export const authOptions = block({
  jwt: jwt.optional(),
  apiKeys: z.array(apiKey).min(1).optional(),
  skip: callback<Called<NonNullable<AuthOptions['skip']>>>().optional(),
})
  .refine((auth) => auth.jwt !== undefined || auth.apiKeys !== undefined, {
    error: '"jwt" or "apiKeys" in it',
  })
  .optional();

const tokenHeader = headerOtherThan().default('X-Service-Token');

export const serviceTokenOptions = block({
  secret: serviceSecret,
  expire: seconds(1).default(60),
  header: tokenHeader,
  audience: text().optional(),
}).optional();

export const requireServiceTokenOptions = block({
  secret: serviceSecret,
  header: tokenHeader,
  audience: names.optional(),
  singleUse: z.boolean().default(true),
  maxTokens: integer(1, 8_000_000).default(1_000_000),
  store: implementing<ReplayStore>(['claim'], 'a store such as redisStore(url)').optional(),
  onStoreError: z.enum(['deny', 'local']).default('deny'),
});

export type AuthSettings = NonNullable<z.output<typeof authOptions>>;
export type JwtSettings = z.output<typeof jwt>;
export type ServiceTokenSettings = NonNullable<z.output<typeof serviceTokenOptions>>;
export type GuardSettings = z.output<typeof requireServiceTokenOptions>;
