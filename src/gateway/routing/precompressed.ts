import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { SendStream } from 'send';
import { acceptedCodings, varyByCoding, type Coding } from '../../core/http/accept-encoding.js';
import { headerText } from '../../core/http/headers.js';

const EXTENSIONS: Record<Coding, string> = { br: '.br', zstd: '.zst', gzip: '.gz' };
const CODINGS = Object.keys(EXTENSIONS) as Coding[];

/** The steps of `send` that follow its checks of the path and its search for an index. */
interface Steps {
  send(file: string, stats: Stats): void;
  type(file: string): void;
}

/** Makes `stream` send a compressed file that lies beside the one it has found, if the client takes it. */
export function preferCompressed(stream: SendStream, req: IncomingMessage, res: ServerResponse): void {
  const steps = stream as unknown as Steps;
  const send = steps.send.bind(stream);
  const choose = async (file: string, stats: Stats): Promise<void> => {
    const accepts = req.headers.range === undefined ? headerText(req.headers['accept-encoding']) : undefined;
    const found = await findBeside(file, acceptedCodings(accepts, CODINGS));
    if (res.headersSent || res.destroyed) return;
    res.setHeader('vary', varyByCoding(res.getHeader('vary')?.toString()));
    if (!found) return send(file, stats);
    steps.type(file);
    res.setHeader('content-encoding', found.coding);
    // A range would come from the plain file, and could not continue this one.
    res.setHeader('accept-ranges', 'none');
    send(file + EXTENSIONS[found.coding], found.stats);
  };
  steps.send = (file, stats) => void choose(file, stats).catch((error) => stream.emit('error', error));
}

async function findBeside(file: string, codings: Coding[]) {
  for (const coding of codings) {
    const stats = await stat(file + EXTENSIONS[coding]).catch(() => undefined);
    if (stats?.isFile()) return { coding, stats };
  }
  return undefined;
}
