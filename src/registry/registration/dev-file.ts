// How `announce` finds a development gateway on this machine with no settings. The file holds a secret.
import { randomUUID } from 'node:crypto';
import {
  closeSync,
  constants,
  fstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { z } from 'zod';
import { gatewayUrl, type GatewayAddress } from './gateway-call.js';
import { secretText } from './options.js';

const MAX_BYTES = 8192;

const content = z.object({ version: z.literal(1), url: gatewayUrl, secret: secretText });

/** In the home folder, since in a shared one such as /tmp another user could get there first. */
export const devFilePath = (): string =>
  resolve(process.env.BREAKWATER_DEV_FILE || join(homedir(), '.breakwater', 'dev.json'));

/** `url` is where the registration API is mounted. The result removes the file, unless a later gateway has replaced it. */
export function writeDevFile({ url, secret }: GatewayAddress): () => void {
  const path = devFilePath();
  const text = `${JSON.stringify({ version: 1, url, secret })}\n`;
  const draft = `${path}.${randomUUID()}`;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    // A new file takes no permissions from an old one, and is never seen half written.
    writeFileSync(draft, text, { flag: 'wx', mode: 0o600 });
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
  return () => {
    try {
      if (readOwnFile(path) === text) rmSync(path);
    } catch {
      // It is gone, or no longer ours.
    }
  };
}

/** Gives nothing when there is no file, and throws on one that cannot be trusted or understood. */
export function readDevFile(): GatewayAddress | undefined {
  const path = devFilePath();
  let text: string;
  try {
    text = readOwnFile(path);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT') return undefined;
    throw new Error(`Refusing ${path}: ${code === 'ELOOP' ? 'it is a link' : message}`, { cause: error });
  }
  try {
    return content.parse(JSON.parse(text));
  } catch {
    // No cause: a parser's error may quote the secret.
    throw new Error(`Refusing ${path}: it was not written by this version of "breakwater dev"`);
  }
}

function readOwnFile(path: string): string {
  // Checking the open file leaves no moment in which to swap it.
  const file = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const stats = fstatSync(file);
    if (!stats.isFile() || stats.size > MAX_BYTES) throw new Error('it is not a small, plain file');
    // Windows has no such owners or modes; there the home folder's own rights protect it.
    if (process.getuid && stats.uid !== process.getuid()) throw new Error('another user owns it');
    if (process.getuid && (stats.mode & 0o022) !== 0) throw new Error('other users can write to it');
    return readFileSync(file, 'utf8');
  } finally {
    closeSync(file);
  }
}
