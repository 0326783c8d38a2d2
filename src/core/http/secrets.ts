import { hash, timingSafeEqual } from 'node:crypto';

/** Digests are all of one length, and every one is compared, so the time tells nothing of any secret. */
export function secretMatcher(secrets: readonly string[]): (given: string) => boolean {
  const digests = secrets.map((secret) => hash('sha256', secret, 'buffer'));
  return (given) => {
    const shown = hash('sha256', given, 'buffer');
    let matches = 0;
    for (const digest of digests) matches |= Number(timingSafeEqual(digest, shown));
    return matches === 1;
  };
}
