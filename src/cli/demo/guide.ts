// What the demo tells its user to try.
import type { Backend } from './backend.js';
import { paint, say } from './terminal.js';

const command = (line: string, remark: string): string =>
  `  ${line.padEnd(48)} ${paint('dim', `# ${remark}`)}`;

export function introduce(url: string, adminUrl: string, backends: Backend[]): void {
  say(
    '',
    `${paint('bold', 'Breakwater demo')}: a gateway over three local services, under light traffic.`,
    '',
    `  Status page  ${paint('cyan', `${adminUrl}/`)}`,
    `  Gateway      ${url}`,
    ...backends.map((backend) => `  ${backend.name.padEnd(11)}  ${backend.url}`),
    '',
    paint('bold', 'Try, in another terminal:'),
    command(`curl ${url}/orders/42`, 'any of the three answers'),
    command(`curl -i ${url}/catalog/1`, 'cached: see X-Cache'),
    command(`curl -d '[1,2]' ${url}/calc/sum`, 'a service behind a broker'),
    command(`curl ${adminUrl}/metrics`, 'for Prometheus'),
    '',
  );
}

export function handOver(controlUrl: string, { name }: Backend, keys: boolean): void {
  const key = (letter: string): string => paint('cyan', `[${letter}]`);
  say(
    paint('bold', 'Your turn. Break something, and watch the status page:'),
    command(`curl -X POST ${controlUrl}/kill/${name}`, 'or alpha, or gamma'),
    `  curl -X POST ${controlUrl}/slow/${name}`,
    `  curl -X POST ${controlUrl}/restore/${name}`,
    '',
    keys
      ? `Or press ${key('k')}ill, ${key('s')}low or ${key('r')}estore for ${name}. ${key('a')}lpha, ${key('b')}eta and ${key('g')}amma choose; ${key('q')}uit.`
      : 'Ctrl-C quits.',
    '',
  );
}
