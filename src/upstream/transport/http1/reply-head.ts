// What a reply's status line and headers say: to the client, and about its own length and its connection.
import { FIELD_VALUE, headerTokens, HOP_BY_HOP, type HeaderMap } from '../../../core/http/headers.js';
import { headerName, type HeaderName, type Spellings } from '../../../core/http/spelling.js';
import { protocolError } from '../types.js';

const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d(?: [^\r]*)?$/;
const SENDABLE_REASON = /^[\t\x20-\x7e]+$/;
const SPACE = 0x20;
const DIGIT_ZERO = 0x30;
const MINOR_VERSION_INDEX = 'HTTP/1.'.length;
/** Fifteen digits are always an exact number. */
const LENGTH = /^\d{1,15}$/;
/** As many as Node takes from a client. */
const MAX_HEADERS = 2000;
const KEEP_ALIVE_TIMEOUT = /(?:^|[,;\s])timeout=(\d{1,9})/i;

export interface Field extends HeaderName {
  value: string;
}

/** Throws on a folded line, and on a space before the colon: readers disagree on what those mean. */
export function parseField(line: string): Field {
  const colon = line.indexOf(':');
  const found = headerName(line.slice(0, Math.max(colon, 0)));
  if (!found || !FIELD_VALUE.test(line)) throw protocolError('The reply has a malformed header');
  let start = colon + 1;
  let end = line.length;
  // `trim` would also take byte 0xA0, which may be the end of a UTF-8 character.
  while (start < end && line.charCodeAt(start) <= SPACE) start++;
  while (start < end && line.charCodeAt(end - 1) <= SPACE) end--;
  return { name: found.name, spelling: found.spelling, value: line.slice(start, end) };
}

export class ReplyHead {
  readonly status: number;
  /** The reason phrase, if Node can send it as it came. */
  readonly reason: string | undefined;
  /** The headers without the hop-by-hop ones. */
  readonly headers: HeaderMap = {};
  readonly spellings: Spellings = {};
  length: number | undefined = undefined;
  coding: 'chunked' | 'identity' | undefined = undefined;
  /** Whether the target means to keep the connection open. */
  persistent = true;
  /** For how many milliseconds it will do so, if it says. */
  keepAlive: number | undefined = undefined;
  /** The protocol that the target switches to. */
  upgrade: string | undefined = undefined;

  private readonly http10: boolean;
  private connection = '';
  private count = 0;

  constructor(statusLine: string) {
    if (!STATUS_LINE.test(statusLine)) throw protocolError('The reply has no HTTP/1 status line');
    const reason = statusLine.slice(13);
    this.http10 = statusLine.charCodeAt(MINOR_VERSION_INDEX) === DIGIT_ZERO;
    this.status = Number(statusLine.slice(9, 12));
    this.reason = reason === 'OK' || SENDABLE_REASON.test(reason) ? reason : undefined;
  }

  add({ name, spelling, value }: Field): void {
    if (++this.count > MAX_HEADERS) throw protocolError(`The reply has over ${MAX_HEADERS} headers`);
    if (name !== spelling) this.spellings[name] = spelling;
    if (name === 'content-length') this.setLength(value);
    if (!HOP_BY_HOP.has(name)) this.append(name, value);
    else if (name === 'connection') this.connection = this.connection ? `${this.connection},${value}` : value;
    else if (name === 'transfer-encoding') this.setCoding(value.toLowerCase());
    else if (name === 'upgrade') this.upgrade ??= value;
    else if (name === 'keep-alive') {
      const seconds = KEEP_ALIVE_TIMEOUT.exec(value)?.[1];
      if (seconds !== undefined) this.keepAlive = Number(seconds) * 1000;
    }
  }

  /** After the last header. */
  finish(): void {
    const { connection, http10, coding } = this;
    if (coding !== undefined && this.length !== undefined)
      throw protocolError('The reply has both Content-Length and Transfer-Encoding');
    if (!http10 && this.status !== 101 && (connection === '' || connection === 'keep-alive')) return;
    const options = headerTokens(connection);
    this.persistent = !options.includes('close') && (!http10 || (options.includes('keep-alive') && !coding));
    if (!options.includes('upgrade')) this.upgrade = undefined;
    for (const name of options) if (name !== 'content-length') delete this.headers[name];
  }

  private append(name: string, value: string): void {
    const earlier = this.headers[name];
    if (Array.isArray(earlier)) earlier.push(value);
    else if (name !== '__proto__')
      this.headers[name] = typeof earlier === 'string' ? [earlier, value] : value;
  }

  private setLength(value: string): void {
    if (this.length !== undefined || !LENGTH.test(value))
      throw protocolError('The reply has a repeated or malformed Content-Length');
    this.length = Number(value);
  }

  /** Any other coding would reach the client undecoded, with nothing to say so. */
  private setCoding(value: string): void {
    if (value === '') return;
    if (this.coding !== undefined || (value !== 'chunked' && value !== 'identity'))
      throw protocolError('The reply has a transfer coding other than "chunked"');
    this.coding = value;
  }
}
