// Prints a proxy's events as they come, under their own names, with a few words on what each means.
import type { ServiceProxy } from '../../proxy/create-proxy.js';
import type { Backend } from './backend.js';
import { tell } from './terminal.js';

/** Events of single requests are printed at most this often. */
const QUIET_TIME = 3000;

export function narrate(proxy: ServiceProxy, backends: Backend[]): void {
  const name = (url: string): string => backends.find((backend) => backend.url === url)?.name ?? url;
  const printedAt = new Map<string, number>();
  const printThrottled = (label: string, text: string): void => {
    if (Date.now() - (printedAt.get(label) ?? 0) < QUIET_TIME) return;
    printedAt.set(label, Date.now());
    tell('yellow', label, text);
  };
  proxy
    .on('failover', (from, to) =>
      printThrottled('failover', `${name(from)} failed a request, so it went to ${name(to)}`),
    )
    .on('hedge', (_req, url) => {
      // A busy machine causes stray hedges, which would only puzzle.
      if (backends.some(({ condition }) => condition === 'slow'))
        printThrottled('hedge', `an answer is late, so ${name(url)} is asked as well`);
    })
    .on('error', ({ status, code }) => printThrottled('error', `a client got ${status} ${code}`))
    .on('circuit-open', (_id, url) =>
      tell('red', 'circuit-open', `${name(url)} keeps failing, and is given a rest`),
    )
    .on('circuit-half-open', (_id, url) =>
      tell('yellow', 'circuit-half-open', `${name(url)} may get a trial request`),
    )
    .on('circuit-close', (_id, url) =>
      tell('green', 'circuit-close', `${name(url)} passed its trials, and is back`),
    )
    .on('target-unhealthy', (url) => tell('red', 'target-unhealthy', `${name(url)} fails its health checks`))
    .on('target-healthy', (url) =>
      tell('green', 'target-healthy', `${name(url)} passes its health checks again`),
    )
    .on('target-ejected', (url, { reason, duration }) =>
      tell(
        'red',
        'target-ejected',
        `${name(url)} stands out for ${reason}, and sits out for ${Math.round(duration / 1000)} s`,
      ),
    )
    .on('target-restored', (url) => tell('green', 'target-restored', `${name(url)} has sat out its time`));
}
