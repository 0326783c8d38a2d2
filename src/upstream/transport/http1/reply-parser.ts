// Finds one reply in a connection's bytes (RFC 9112). Where a reply could be read in two ways it is refused, because
// a wrong guess at its end would hand the rest to the next client. Each request has a parser of its own.
import type { HeaderMap } from '../../../core/http/headers.js';
import { protocolError } from '../types.js';
import { parseField, ReplyHead } from './reply-head.js';
import { readWholeHead } from './whole-head.js';

/** For the head with any interim replies before it, for the line that starts a chunk, and for the trailers. */
export const MAX_TEXT_BYTES = 64 * 1024;
/** How many bytes chunk-size lines may exceed the chunk data by, after an allowance of `SIZE_LINE_BYTES` each. */
const MAX_CHUNK_OVERHEAD = 16 * 1024;
const SIZE_LINE_BYTES = 16;
const CHUNK_SIZE = /^0*([\da-f]{1,12})[ \t]*(?:;[\t\x20-\x7e\x80-\xff]*)?$/i;
const LF = 10;
const CR = 13;
const END_OF_HEAD = Buffer.from('\r\n\r\n');

export interface ReplyReader {
  /** For the final reply or a 101. */
  onHead(head: ReplyHead): void;
  onInterim?(head: ReplyHead): void;
  onData(chunk: Buffer): void;
}

type Expected = 'head' | 'body' | 'close' | 'size' | 'chunk' | 'chunk end' | 'trailers' | 'nothing';

export class ReplyParser {
  head: ReplyHead | undefined = undefined;
  trailers: HeaderMap | undefined = undefined;
  /** Whether any byte has come. */
  started = false;

  private expected: Expected = 'head';
  /** Bytes that are left of the body or chunk. */
  private left = 0;
  private textBytes = 0;
  /** The start of a line whose end has not arrived. */
  private partial = '';
  private bareLineFeed = false;
  private chunkOverhead = 0;

  constructor(
    private readonly reader: ReplyReader,
    private readonly headOnly: boolean,
  ) {}

  get done(): boolean {
    return this.expected === 'nothing';
  }

  /** Whether the body has no framing, and so is whole when the target closes in good order. */
  get endsWithClose(): boolean {
    return this.expected === 'close';
  }

  /** Returns how many of the bytes belong to the reply. Throws if it is malformed. */
  push(bytes: Buffer): number {
    let at = this.started ? 0 : this.readHeadAtOnce(bytes);
    // The chunks of one read are moved together and passed on as one, since each costs its reader memory and a write.
    let dataStart = 0;
    let dataEnd = 0;
    while (at < bytes.length && !this.done) {
      const { expected } = this;
      if (expected !== 'body' && expected !== 'chunk' && expected !== 'close') {
        at = this.readLine(bytes, at);
        continue;
      }
      const end = this.endOfData(bytes, at);
      if (dataEnd === 0) dataStart = dataEnd = at;
      else bytes.copyWithin(dataEnd, at, end);
      dataEnd += end - at;
      at = end;
    }
    if (dataEnd > 0)
      this.reader.onData(dataEnd - dataStart === bytes.length ? bytes : bytes.subarray(dataStart, dataEnd));
    return at;
  }

  /** Returns where the head ends, or 0 if it has to be read line by line. */
  private readHeadAtOnce(bytes: Buffer): number {
    this.started = true;
    const found = bytes.indexOf(END_OF_HEAD);
    const end = found + END_OF_HEAD.length;
    if (found < 0 || end > MAX_TEXT_BYTES) return 0;
    const head = readWholeHead(bytes.toString('latin1', 0, found + '\r\n'.length));
    if (!head) return 0;
    this.textBytes = end;
    this.endHead((this.head = head));
    return end;
  }

  private endOfData(bytes: Buffer, start: number): number {
    const end = Math.min(bytes.length, start + this.left);
    this.left -= end - start;
    if (this.left === 0) this.expected = this.expected === 'chunk' ? 'chunk end' : 'nothing';
    return end;
  }

  private readLine(bytes: Buffer, start: number): number {
    let end = start;
    while (end < bytes.length && bytes[end] !== LF) end++;
    const whole = end < bytes.length;
    this.textBytes += end - start + Number(whole);
    if (this.textBytes > MAX_TEXT_BYTES)
      throw protocolError(`The reply has over ${MAX_TEXT_BYTES} bytes of headers`);
    if (!whole) {
      const text = bytes.toString('latin1', start);
      // A server of another protocol may never end the line.
      if (!this.head && this.partial === '' && !/^[H\r]/.test(text))
        throw protocolError('The reply is not HTTP');
      this.partial += text;
      return end;
    }
    if (this.partial === '' && end > start && bytes[end - 1] === CR) {
      this.onLine(bytes.toString('latin1', start, end - 1));
    } else {
      const line = this.partial + bytes.toString('latin1', start, end);
      this.partial = '';
      this.onLine(line.endsWith('\r') ? line.slice(0, -1) : this.withBareLineFeed(line));
    }
    return end + 1;
  }

  /** CGI scripts end header lines with a bare LF, and RFC 9112, section 2.2, allows it. Chunks have no such leeway. */
  private withBareLineFeed(line: string): string {
    if (this.expected !== 'head') throw protocolError('A line of the reply does not end with CRLF');
    this.bareLineFeed = true;
    return line;
  }

  private onLine(line: string): void {
    switch (this.expected) {
      case 'head':
        if (line !== '' && this.head) this.head.add(parseField(line));
        else if (line !== '') this.head = new ReplyHead(line);
        else if (this.head) this.endHead(this.head);
        break;
      case 'size':
        this.startChunk(line);
        break;
      case 'chunk end':
        if (line !== '') throw protocolError('A chunk of the reply is longer than its stated size');
        this.expected = 'size';
        break;
      default:
        if (line === '') this.expected = 'nothing';
        else this.addTrailer(line);
    }
  }

  private addTrailer(line: string): void {
    const { name, value } = parseField(line);
    const trailers = (this.trailers ??= {});
    trailers[name] = Object.hasOwn(trailers, name) ? `${String(trailers[name])}, ${value}` : value;
  }

  private endHead(head: ReplyHead): void {
    head.finish();
    const { status, length, coding } = head;
    if (status < 200 && status !== 101) {
      this.head = undefined;
      this.reader.onInterim?.(head);
      return;
    }
    // The line feed may have come from a header's value, and then the target sees the reply's end elsewhere.
    if (this.bareLineFeed) head.persistent = false;
    this.textBytes = 0;
    this.left = length ?? Infinity;
    if (this.headOnly || status === 101 || status === 204 || status === 304) {
      // A target that announces a body here may well go on to send it.
      if (length || coding) head.persistent = false;
      this.expected = 'nothing';
    } else if (coding === 'chunked') this.expected = 'size';
    else if (length === undefined) this.expected = 'close';
    else this.expected = length > 0 ? 'body' : 'nothing';
    this.reader.onHead(head);
  }

  private startChunk(line: string): void {
    const size = CHUNK_SIZE.exec(line)?.[1];
    if (size === undefined) throw protocolError('The reply has a malformed chunk size');
    this.textBytes = 0;
    this.left = parseInt(size, 16);
    this.chunkOverhead = Math.max(0, this.chunkOverhead + line.length - SIZE_LINE_BYTES - this.left);
    if (this.chunkOverhead > MAX_CHUNK_OVERHEAD)
      throw protocolError(
        `The reply's chunk extensions outweigh its data by over ${MAX_CHUNK_OVERHEAD} bytes`,
      );
    this.expected = this.left > 0 ? 'chunk' : 'trailers';
  }
}
