// Gives each attempt a token of its own. It signs with node:crypto, in line: jose's signing goes through the thread
// pool, and takes many times as long.
import { createHmac, createSecretKey, randomUUID, type KeyObject } from 'node:crypto';
import type { PolicyContext } from '../../core/policy/context.js';
import type { AttemptObserver } from '../../upstream/targets/attempt.js';
import type { ServiceTokenSettings } from './options.js';
import { askForSecrets } from './secret.js';
import { anySpellingOf } from './spellings.js';

const encode = (json: string): string => Buffer.from(json).toString('base64url');

export function serviceTokenSigner(settings: ServiceTokenSettings, context: PolicyContext): AttemptObserver {
  const { secret } = settings;
  const name = settings.header.toLowerCase();
  const isCopy = anySpellingOf([name]);
  const scheme = name === 'authorization' ? 'Bearer ' : '';
  const head = encode('{"alg":"HS256","typ":"JWT"}');
  const audience = JSON.stringify(settings.audience ?? context.serviceId);
  const lifetime = Math.ceil(settings.expire);

  const sign = (headers: string[], key: KeyObject | string): void => {
    for (let index = headers.length - 2; index >= 0; index -= 2)
      if (isCopy(headers[index]!)) headers.splice(index, 2);
    const time = Math.floor(Date.now() / 1000);
    const claims = `{"aud":${audience},"iat":${time},"exp":${time + lifetime},"jti":"${randomUUID()}"}`;
    const signed = `${head}.${encode(claims)}`;
    headers.push(name, `${scheme}${signed}.${createHmac('sha256', key).update(signed).digest('base64url')}`);
  };

  if (typeof secret === 'function')
    return { prepare: async (_attempt, headers) => sign(headers, (await askForSecrets(secret))[0]!) };
  const key = createSecretKey([secret].flat()[0]!, 'utf8');
  return { prepare: (_attempt, headers) => sign(headers, key) };
}
