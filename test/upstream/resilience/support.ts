import { startProxy } from '../../support/servers.js';
import { startTargets, urls } from '../../support/targets.js';

export async function resilient(more = {}, names = 'abc') {
  const targets = await startTargets(...names);
  const started = await startProxy({ targets: urls(targets), resilience: true, ...more });
  const answer = (handler) =>
    targets.forEach((target) => (target.answer = (req, res) => handler(req, res, target)));
  const arrivals = (text) =>
    targets.flatMap(({ seen }) => seen).filter(({ url }) => url.includes(text)).length;
  return { ...started, targets, a: targets[0], b: targets[1], answer, arrivals };
}
export const inOrder = { loadBalancing: { strategy: (offered) => offered[0] } };
export const eager = { hedging: { delay: 5, ratio: 1 } };
