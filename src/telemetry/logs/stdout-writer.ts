// Standard output for log lines. pino's own destination waits without end at exit for a reader that has stalled,
// and process.stdout buffers without limit, loses its buffer at exit and raises an error when its reader goes.
import { fstatSync, write, writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { now } from '../../core/time/alarm.js';
import { Backlog } from './backlog.js';
import type { LogDestination } from './options.js';

const STDOUT = 1;
/** Linux's PIPE_BUF: a write up to this size is never mixed with another writer's. */
const PIPE_CHUNK = 4096;
/** Short, because a pipe holds only 64 KiB of what a busy gateway writes. */
const PIPE_RETRY = 2;
const DISK_RETRY = 1000;
const EXIT_TIMEOUT = 2000;

export class StdoutWriter implements LogDestination {
  /** A pipe takes what fits and returns at once. Files and terminals can block, so they are written off the thread. */
  private readonly direct = isNonBlockingPipe();
  private readonly backlog = new Backlog();
  /** Whole lines, oldest first; `lines` follows them. */
  private chunks: Buffer[] = [];
  private lines = '';
  private queued = 0;
  private busy = false;
  private closed = false;

  constructor() {
    process.once('exit', () => this.flushAtExit());
  }

  write(line: string): void {
    if (this.closed || !this.backlog.admits(this.queued)) return;
    if (this.lines.length + line.length > PIPE_CHUNK) this.seal();
    this.lines += line;
    if (this.busy) return;
    this.busy = true;
    setImmediate(this.flush);
  }

  private seal(): void {
    if (this.lines === '') return;
    const chunk = Buffer.from(this.lines);
    this.lines = '';
    this.chunks.push(chunk);
    this.queued += chunk.length;
  }

  private readonly flush = (): void => {
    if (this.direct) this.writeNow();
    else this.seal();
    if (this.chunks.length === 0) this.busy = false;
    else if (this.direct) this.retry(PIPE_RETRY);
    else this.writeOffThread();
  };

  private retry(delay: number): void {
    setTimeout(this.flush, delay).unref();
  }

  /** Writes until all is out or the reader has no more room. */
  private writeNow(): void {
    try {
      if (this.chunks.length === 0) this.seal();
      while (this.chunks.length > 0) {
        const chunk = this.chunks[0]!;
        const written = writeSync(STDOUT, chunk);
        this.queued -= written;
        if (written < chunk.length) this.chunks[0] = chunk.subarray(written);
        else this.chunks.shift();
        if (this.chunks.length === 0) this.seal();
      }
    } catch (error) {
      this.onError(error as NodeJS.ErrnoException);
    }
  }

  private writeOffThread(): void {
    const batch = this.chunks.length === 1 ? this.chunks.pop()! : Buffer.concat(this.chunks.splice(0));
    write(STDOUT, batch, (error, count) => {
      const written = error ? 0 : count;
      this.queued -= written;
      if (written < batch.length) this.chunks.unshift(batch.subarray(written));
      if (!error) return this.flush();
      this.onError(error);
      this.retry(error.code === 'EAGAIN' ? PIPE_RETRY : DISK_RETRY);
    });
  }

  /** A full pipe or disk may get room again, so its lines wait. Any other error is final. */
  private onError({ code }: NodeJS.ErrnoException): void {
    if (code === 'EAGAIN' || code === 'EBUSY' || code === 'ENOSPC' || code === 'EDQUOT') return;
    this.closed = true;
    this.chunks = [];
    this.lines = '';
    process.emitWarning(`The access log has stopped: standard output cannot be written (${code})`, {
      type: 'BreakwaterWarning',
      code: 'BREAKWATER_LOG_CLOSED',
    });
  }

  private flushAtExit(): void {
    const deadline = now() + EXIT_TIMEOUT;
    for (this.writeNow(); this.chunks.length > 0 && now() < deadline; this.writeNow())
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PIPE_RETRY);
  }
}

function isNonBlockingPipe(): boolean {
  if (process.platform === 'win32' || !isMainThread) return false;
  const stat = fstatSync(STDOUT);
  // Node makes a pipe non-blocking when `process.stdout` is first read.
  return (stat.isFIFO() || stat.isSocket()) && process.stdout.fd === STDOUT;
}
