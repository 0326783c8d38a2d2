// Decides on clients' tokens, and remembers the good ones: a client sends the same token many times.
import { LRUCache } from 'lru-cache';
import { GatewayError } from '../../core/http/errors.js';
import type { PolicyContext } from '../../core/policy/context.js';
import { claimText, exactClaims, findClaim, findRoles } from './claims.js';
import { Jwks } from './jwks.js';
import { KEY_ALGORITHMS, SECRET_ALGORITHMS, type JwtSettings } from './options.js';
import { publicKeys } from './public-keys.js';
import {
  isWellFormed,
  secretKeyring,
  verifyToken,
  type Claims,
  type Keys,
  type Refusal,
  type Rules,
} from './verify.js';

export interface Identity {
  /** It has one of the `roles`, and all of the `claims`. */
  permitted: boolean;
  /** Its issuer and `sub`, which stay the same when the token is renewed. */
  subject: string | undefined;
  /** The forwarded claims. */
  headers: [name: string, value: string][];
  /** Milliseconds since the epoch. */
  expiresAt: number;
  /** What vouched for it. It is checked again when the keys have been fetched again. */
  keys: Keys;
}

const MAX_REMEMBERED = 10_000;
const MAX_REMEMBERED_CHARACTERS = 16 * 1024 * 1024;

export class JwtChecker {
  private readonly rules: Rules;
  private readonly source: Jwks | Keys;
  private readonly known = new LRUCache<string, Identity>({
    max: MAX_REMEMBERED,
    maxSize: MAX_REMEMBERED_CHARACTERS,
    sizeCalculation: (_identity, token) => token.length,
  });

  constructor(
    private readonly settings: JwtSettings,
    context: PolicyContext,
  ) {
    const { secret, publicKey, jwksUrl, jwksMaxAge, issuer, requiredClaims, clockTolerance } = settings;
    const audience = settings.audienceClaim === 'aud' ? settings.audience : undefined;
    const algorithms = settings.algorithms ?? [...(secret ? SECRET_ALGORITHMS : KEY_ALGORITHMS)];
    this.rules = { algorithms, issuer, audience, requiredClaims, clockTolerance };
    this.source = jwksUrl
      ? context.keep('jwks', { jwksUrl, jwksMaxAge }, () => new Jwks(jwksUrl, jwksMaxAge, context))
      : publicKey
        ? publicKeys([publicKey].flat())
        : secretKeyring()([secret!].flat());
  }

  recall(token: string): Identity | undefined {
    const identity = this.known.get(token);
    if (identity === undefined) return undefined;
    const keys = this.source instanceof Jwks ? this.source.current() : this.source;
    return identity.keys === keys && Date.now() < identity.expiresAt ? identity : undefined;
  }

  /** Rejects when it cannot tell, which is no fault of the client's. */
  async check(token: string): Promise<Identity | Refusal> {
    if (!isWellFormed(token)) return 'invalid';
    const { source } = this;
    const ready = source instanceof Jwks ? source.current() : source;
    let keys = ready ?? (await (source as Jwks).load());
    let result = await this.verify(token, keys);
    if (result === 'unknown-key' && source instanceof Jwks && ready) {
      keys = await source.newerThan(keys);
      result = await this.verify(token, keys);
    }
    if (typeof result === 'string') return result;
    if (!this.isForUs(result)) return 'invalid';
    const identity = this.identify(exactClaims(token), keys);
    // A copy, since a slice would keep the whole of a long Cookie header alive.
    this.known.set(Buffer.from(token, 'latin1').toString('latin1'), identity);
    return identity;
  }

  private verify(token: string, keys: Keys): Promise<Claims | Refusal> {
    return verifyToken(token, keys, this.rules).catch((cause: unknown) => {
      throw new GatewayError('store_unavailable', { message: "The token's key cannot be used", cause });
    });
  }

  /** jose checks `aud`, but no other claim in its place. */
  private isForUs(claims: Claims): boolean {
    const { audience, audienceClaim } = this.settings;
    if (audience === undefined || audienceClaim === 'aud') return true;
    const named = [findClaim(claims, audienceClaim)].flat();
    return [audience].flat().some((name) => named.includes(name));
  }

  private identify(claims: Claims, keys: Keys): Identity {
    const { roles, rolesClaim, forwardClaims, clockTolerance } = this.settings;
    const held = findRoles(claims, rolesClaim);
    const headers: Identity['headers'] = [];
    for (const [claim, header] of Object.entries(forwardClaims)) {
      const value = findClaim(claims, claim);
      if (value !== undefined && value !== null) headers.push([header.toLowerCase(), claimText(value)]);
    }
    const hasRole = roles === undefined || roles.some((role) => held.includes(role));
    const hasClaims = Object.entries(this.settings.claims).every(([name, wanted]) =>
      findRoles(claims, name).some((value) => [wanted].flat().some((one) => one === value)),
    );
    const subject = claims.sub === undefined ? undefined : claimText([claims.iss ?? '', claims.sub]);
    return {
      permitted: hasRole && hasClaims,
      subject,
      headers,
      expiresAt: (Number(claims.exp ?? Infinity) + clockTolerance) * 1000,
      keys,
    };
  }
}
