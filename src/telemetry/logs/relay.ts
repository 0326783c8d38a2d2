// A pipe mixes long writes from several processes, so one process writes for all, and only whole lines.
import type { Readable } from 'node:stream';
import type { LogDestination } from './options.js';

/** Output that goes on for this many characters without a line break is given one. */
const MAX_LINE = 8 * 1024 * 1024;

/** An unfinished last line, as a killed process may leave, is dropped. */
export function relayLines(from: Readable, to: LogDestination): void {
  let unfinished = '';
  from.setEncoding('utf8').on('error', () => {});
  from.on('data', (text: string) => {
    let start = 0;
    for (let end; (end = text.indexOf('\n', start) + 1) > 0; start = end) {
      to.write(unfinished + text.slice(start, end));
      unfinished = '';
    }
    unfinished += text.slice(start);
    if (unfinished.length < MAX_LINE) return;
    to.write(`${unfinished}\n`);
    unfinished = '';
  });
}
