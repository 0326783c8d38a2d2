// Find the end of a request body in a connection's bytes (RFC 9112, sections 6 and 7.1).
import { FIELD_VALUE, TOKEN } from '../../../core/http/headers.js';

const LINE_FEED = 0x0a;

/** For the line that starts a chunk, and for all extensions and trailers together. */
const MAX_TEXT_BYTES = 16 * 1024;
const SIZE_LINE = /^([\da-f]{1,12})(;[\t\x20-\x7e\x80-\xff]*)?$/i;

export interface BodyDecoder {
  readonly done: boolean;
  /** Returns how many of the bytes belong to the body. Throws if it is malformed. */
  push(bytes: Buffer, onData: (data: Buffer) => void): number;
}

export class SizedDecoder implements BodyDecoder {
  constructor(private left: number) {}

  get done(): boolean {
    return this.left === 0;
  }

  push(bytes: Buffer, onData: (data: Buffer) => void): number {
    const data = bytes.subarray(0, this.left);
    this.left -= data.length;
    onData(data);
    return data.length;
  }
}

export class ChunkedDecoder implements BodyDecoder {
  done = false;

  private chunk = new SizedDecoder(0);
  private expected: 'size' | 'chunk end' | 'trailers' = 'size';
  private line = '';
  private textBytes = 0;

  push(bytes: Buffer, onData: (data: Buffer) => void): number {
    let at = 0;
    while (at < bytes.length && !this.done) {
      const rest = bytes.subarray(at);
      at += this.chunk.done ? this.readLine(rest) : this.chunk.push(rest, onData);
    }
    return at;
  }

  private readLine(bytes: Buffer): number {
    const length = bytes.indexOf('\n') + 1 || bytes.length;
    if (this.textBytes + this.line.length + length > MAX_TEXT_BYTES)
      throw new Error(`The body has over ${MAX_TEXT_BYTES} bytes of chunk extensions and trailers`);
    const line = this.line + bytes.toString('latin1', 0, length);
    const whole = bytes[length - 1] === LINE_FEED;
    this.line = whole ? '' : line;
    if (whole && !(line.endsWith('\r\n') && this.accepts(line.slice(0, -2))))
      throw new Error('The body has a malformed chunk');
    return length;
  }

  private accepts(line: string): boolean {
    if (this.expected === 'chunk end') {
      this.expected = 'size';
      return line === '';
    }
    if (this.expected === 'trailers') {
      this.textBytes += line.length;
      this.done = line === '';
      return (
        this.done || (TOKEN.test(line.slice(0, Math.max(0, line.indexOf(':')))) && FIELD_VALUE.test(line))
      );
    }
    const [, size, extensions = ''] = SIZE_LINE.exec(line) ?? [];
    if (size === undefined) return false;
    this.textBytes += extensions.length;
    this.chunk = new SizedDecoder(parseInt(size, 16));
    this.expected = this.chunk.done ? 'trailers' : 'chunk end';
    return true;
  }
}
