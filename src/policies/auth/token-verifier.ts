// The service's side of a service token: is it genuine, and is this its first use?
import { asGatewayError, GatewayError } from '../../core/http/errors.js';
import { StoreGuard } from '../../stores/guard.js';
import { worker } from '../../stores/peers.js';
import type { ReplayStore } from '../../stores/types.js';
import { within } from '../../core/time/within.js';
import { withoutBearer } from './credentials.js';
import type { GuardSettings } from './options.js';
import { askForSecrets } from './secret.js';
import { tooManyTokens, UsedTokens } from './used-tokens.js';
import { secretKeyring, verifyToken, type Rules } from './verify.js';

export interface ServiceTokenClaims {
  aud?: string | string[];
  /** Seconds since the epoch. */
  iat?: number;
  exp: number;
  jti?: string;
}

const CHALLENGE = 'Bearer realm="service"';
const SECRET_TIMEOUT = 5000;
/** When a slow store means a refusal, it is worth a longer wait than the usual one. */
const DENY_TIMEOUT = 1000;
/** Seconds that a store keeps an id past its expiry, for instances whose clocks are behind. */
const STORE_MARGIN = 30;
const MAX_ID_LENGTH = 128;

export class TokenVerifier {
  private readonly rules: Rules;
  private readonly keyring = secretKeyring();
  private readonly used: UsedTokens | undefined;
  private readonly store: StoreGuard<ReplayStore> | undefined;

  constructor(
    private readonly settings: GuardSettings,
    onStoreError: (error: Error) => void,
  ) {
    const { audience, singleUse, store, maxTokens } = settings;
    this.rules = { algorithms: ['HS256'], audience, requiredClaims: ['exp'] };
    this.store = singleUse && store ? new StoreGuard(store, onStoreError) : undefined;
    this.used =
      singleUse && (!store || settings.onStoreError === 'local') ? new UsedTokens(maxTokens) : undefined;
  }

  async verify(value: unknown): Promise<ServiceTokenClaims> {
    if (typeof value !== 'string' || value === '') throw refusal('A service token is required', CHALLENGE);
    const result = await verifyToken(withoutBearer(value), this.keyring(await this.secrets()), this.rules);
    if (result === 'expired') throw refusal('The service token has expired');
    if (typeof result === 'string') throw refusal('The service token is not valid');
    const claims = result as unknown as ServiceTokenClaims;
    if (this.settings.singleUse) await this.useUp(claims);
    return claims;
  }

  async close(): Promise<void> {
    await this.store?.close();
  }

  private async secrets(): Promise<string[]> {
    const { secret } = this.settings;
    if (typeof secret !== 'function') return [secret].flat();
    return within(SECRET_TIMEOUT, askForSecrets(secret), 'The "secret" function').catch((cause: unknown) => {
      throw asGatewayError(cause, 'hook_failed');
    });
  }

  private async useUp({ jti, exp }: ServiceTokenClaims): Promise<void> {
    if (typeof jti !== 'string' || jti.length > MAX_ID_LENGTH)
      throw refusal('The service token is not valid');
    const first = (await this.claimInMemory(jti, exp)) && (await this.claimInStore(jti, exp));
    if (!first) throw refusal('The service token has been used before');
    // It may have expired, and so been forgotten, since jose looked at the clock.
    if (Date.now() >= exp * 1000) throw refusal('The service token has expired');
  }

  private async claimInMemory(id: string, until: number): Promise<boolean> {
    const { peers } = worker;
    if (!this.used || !peers) return this.used?.claim(id, until) ?? true;
    const { header, audience, maxTokens } = this.settings;
    const scope = JSON.stringify([header, audience]);
    const use = await peers.useToken({ scope, maxTokens, id, until }).catch(cannotTell);
    if (use === 'full') throw tooManyTokens(maxTokens);
    return use === 'first';
  }

  private async claimInStore(id: string, exp: number): Promise<boolean> {
    const { store } = this;
    if (!store) return true;
    const ttl = Math.ceil((exp + STORE_MARGIN) * 1000 - Date.now());
    const claim = (shared: ReplayStore): Promise<boolean> => shared.claim(id, ttl);
    if (this.used) return store.call(claim).catch(() => true);
    return store.insist(claim, DENY_TIMEOUT).catch(cannotTell);
  }
}

function cannotTell(cause: unknown): never {
  const message = 'The service cannot tell whether the token has been used';
  throw new GatewayError('store_unavailable', { message, cause, headers: { 'retry-after': '1' } });
}

/** Only a request that had a token is given an error code (RFC 6750, 3.1). */
function refusal(message: string, challenge = `${CHALLENGE}, error="invalid_token"`): GatewayError {
  return new GatewayError('unauthorized', { message, headers: { 'www-authenticate': challenge } });
}
