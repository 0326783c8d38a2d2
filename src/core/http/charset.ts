// Between text and its bytes, so that an edit to one part of a document leaves the rest as it was.
import { isUtf8 as isValidUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import type { ContentType } from './content-type.js';

export interface DecodedText {
  text: string;
  encoding: string;
  /** What told the encoding. */
  source: 'bom' | 'header' | 'document' | 'guess';
  /** Whether the text holds bytes that are not UTF-8, each as a lone surrogate from U+DC80 to U+DCFF. */
  strays: boolean;
}

/** Browsers scan 1,024 bytes for a declaration, but also heed one that comes later in the head. */
const DECLARED_WITHIN = 8192;
const XML_DECLARATION = /^(<\?xml\s[^>]{0,100}?encoding\s*=\s*["'])([\w.:-]+)/;
const CSS_DECLARATION = /^(@charset ")([\w.:-]+)/;
const COMMENT_OR_META = /<!--[^]*?(?:-->|$)|<meta[\s/][^<>]*/gi;
const META_CHARSET = /charset\s*=\s*["']?([\w.:-]+)/di;
const SINGLE_BYTE = /^(?:windows-|iso-8859-|koi8-|ibm866|macintosh|x-mac-)/;
const STRAYS = /[\udc80-\udcff]/gu;
const STRAY_BASE = 0xdc00;

/** Goes by the byte order mark, then the header, then the document's own declaration, as browsers do. */
export function decodeText(bytes: Buffer, { type, charset }: ContentType): DecodedText {
  const [marked, labelled] = [bomEncoding(bytes), encodingOf(charset)];
  const known = marked ?? labelled ?? declaredEncoding(bytes.toString('latin1', 0, DECLARED_WITHIN), type);
  const source = marked ? 'bom' : labelled ? 'header' : known ? 'document' : 'guess';
  let encoding = known ?? 'utf-8';
  if (encoding === 'utf-8' && !isValidUtf8(bytes)) {
    const text = decodeWithStrays(bytes.subarray(marked ? 3 : 0));
    // A text as long as its bytes has no UTF-8 sequence in it.
    if (known || text.length < bytes.length) return { text, encoding, source, strays: true };
    encoding = 'windows-1252';
  }
  return { text: decode(bytes, encoding), encoding, source, strays: false };
}

/** Edited text in the encoding that it came in, or `undefined` if it has to become UTF-8. */
export function encodeAsBefore(text: string, before: DecodedText, type: string): Buffer | undefined {
  const { encoding, source } = before;
  const marked = source === 'bom' && !text.startsWith('\ufeff') ? `\ufeff${text}` : text;
  if (
    (source === 'document' || source === 'guess') &&
    declaredEncoding(text, type) !== declaredEncoding(before.text, type)
  )
    return undefined;
  if (encoding === 'utf-8') return before.strays ? encodeWithStrays(marked) : Buffer.from(marked);
  if (source === 'header') return undefined;
  if (encoding === 'utf-16le') return Buffer.from(marked, 'utf16le');
  if (encoding === 'utf-16be') return Buffer.from(marked, 'utf16le').swap16();
  return SINGLE_BYTE.test(encoding) ? encodeSingleBytes(text, encoding) : undefined;
}

/** Corrects the declaration of a document that is to be sent as UTF-8. Many readers never see the header. */
export function declareUtf8(text: string, type: string): string {
  const found = findDeclaration(text, type);
  if (!found || (encodingOf(found.label) ?? 'utf-8') === 'utf-8') return text;
  return `${text.slice(0, found.at)}utf-8${text.slice(found.at + found.label.length)}`;
}

/** Reads the bytes that were not UTF-8 as Latin-1, for a format that cannot carry them, such as JSON. */
export const straysAsLatin1 = (text: string): string =>
  text.replace(STRAYS, (stray) => String.fromCharCode(stray.charCodeAt(0) - STRAY_BASE));

/** The encoding that a byte order mark announces. */
function bomEncoding([first, second, third]: Buffer): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  return first === 0xfe && second === 0xff ? 'utf-16be' : undefined;
}

/** Servers make up names such as "utf8mb4" and "binary". */
function encodingOf(label: string | undefined): string | undefined {
  try {
    return label === undefined ? undefined : new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

function declaredEncoding(text: string, type: string): string | undefined {
  const encoding = encodingOf(findDeclaration(text, type)?.label);
  // A declaration that could be read as ASCII is not in UTF-16.
  return encoding?.startsWith('utf-16') ? 'utf-8' : encoding;
}

function findDeclaration(text: string, type: string): { label: string; at: number } | undefined {
  const start = text.slice(0, DECLARED_WITHIN);
  for (const { 0: tag, index } of type.includes('html') ? start.matchAll(COMMENT_OR_META) : []) {
    const found = META_CHARSET.exec(tag);
    if (found && !tag.startsWith('<!') && (/http-equiv/i.test(tag) || !/\scontent\s*=/i.test(tag)))
      return { label: found[1]!, at: index + found.indices![1]![0] };
  }
  const found =
    /xml$|html$|css$/.test(type) && (type === 'text/css' ? CSS_DECLARATION : XML_DECLARATION).exec(start);
  return found ? { label: found[2]!, at: found[1]!.length } : undefined;
}

function decode(bytes: Uint8Array, encoding: string): string {
  const decoder = new TextDecoder(encoding);
  if (encoding === 'utf-8') return decoder.decode(bytes);
  // Without `stream`, some versions of Node read windows-1252 as Latin-1, which has no euro sign.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

function encodeSingleBytes(text: string, encoding: string): Buffer | undefined {
  const alphabet = decode(
    Uint8Array.from({ length: 256 }, (_, byte) => byte),
    encoding,
  );
  const byteOf = new Map([...alphabet].map((char, byte) => [char.charCodeAt(0), byte]));
  const bytes = Buffer.alloc(text.length);
  for (let at = 0; at < text.length; at++) {
    const byte = byteOf.get(text.charCodeAt(at));
    if (byte === undefined) return undefined;
    bytes[at] = byte;
  }
  return bytes;
}

function decodeWithStrays(bytes: Buffer): string {
  const units = Buffer.alloc(bytes.length * 2);
  let size = 0;
  for (let at = 0; at < bytes.length;) {
    const lead = bytes[at]!;
    const length = lead < 0x80 ? 1 : sequenceLength(bytes, at);
    let point = length === 1 ? lead : length === 0 ? STRAY_BASE + lead : lead & (0x7f >> length);
    for (let next = 1; next < length; next++) point = (point << 6) | (bytes[at + next]! & 0x3f);
    if (point > 0xffff) size += units.write(String.fromCodePoint(point), size, 'utf16le');
    else size = units.writeUInt16LE(point, size);
    at += length || 1;
  }
  return units.toString('utf16le', 0, size);
}

/** Of the UTF-8 sequence that starts here, or 0 if it is not valid (RFC 3629, section 4). */
function sequenceLength(bytes: Buffer, at: number): number {
  const [lead, second = 0] = [bytes[at]!, bytes[at + 1]];
  if (lead < 0xc2 || lead > 0xf4) return 0;
  if (second < (lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80)) return 0;
  if (second > (lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf)) return 0;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  for (let next = 2; next < length; next++) if (((bytes[at + next] ?? 0) & 0xc0) !== 0x80) return 0;
  return length;
}

function encodeWithStrays(text: string): Buffer {
  const bytes = Buffer.alloc(Buffer.byteLength(text));
  let [size, copied] = [0, 0];
  for (const { index } of text.matchAll(STRAYS)) {
    if (index > copied) size += bytes.write(text.slice(copied, index), size);
    bytes[size++] = text.charCodeAt(index) - STRAY_BASE;
    copied = index + 1;
  }
  return bytes.subarray(0, size + bytes.write(text.slice(copied), size));
}
