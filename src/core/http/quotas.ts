// RateLimit and RateLimit-Policy are lists, and a client has to keep to the target's quota as well as ours.
import type { HeaderMap } from './headers.js';

const NAMES = ['ratelimit', 'ratelimit-policy'];

/** Puts the target's items before those in `ours`. */
export function listTargetQuotas(ours: HeaderMap, target: HeaderMap): void {
  if (target.ratelimit === undefined && target['ratelimit-policy'] === undefined) return;
  const theirs = NAMES.map((name) => [target[name] ?? []].flat().filter(Boolean));
  // The two headers are matched by a quota's name, so ours gives way if the target uses the same.
  const taken = theirs.join();
  let label = '"default"';
  for (let n = 1; taken.includes(label); n++) label = n === 1 ? '"gateway"' : `"gateway-${n}"`;
  NAMES.forEach((name, index) => {
    ours[name] = [...theirs[index]!, String(ours[name]).replace('"default"', label)].join(', ');
  });
}
