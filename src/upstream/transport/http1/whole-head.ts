// Nearly every head arrives in one read, and most of its lines are those of the reply before. This reads such a head
// as one string, and checks only the lines that are new.
import { parseField, ReplyHead, type Field } from './reply-head.js';

const CR = 13;
/** With the longest head, this bounds what is remembered. */
const REMEMBERED_LINES = 16;
const MAX_REMEMBERED_HEAD = 2048;

/** What each line of the last head was read as. */
const last: { line: string; field: Field }[] = [];

/** `text` ends with its last header's CRLF. Gives nothing if a line ends otherwise, and throws if one is malformed. */
export function readWholeHead(text: string): ReplyHead | undefined {
  let end = text.indexOf('\n');
  if (end < 2 || text.charCodeAt(end - 1) !== CR) return undefined;
  const head = new ReplyHead(text.slice(0, end - 1));
  for (let index = 0, start = end + 1; start < text.length; index++, start = end + 1) {
    end = text.indexOf('\n', start);
    if (text.charCodeAt(end - 1) !== CR) return undefined;
    const line = text.slice(start, end - 1);
    let known = last[index];
    if (known?.line !== line) {
      known = { line, field: parseField(line) };
      if (index < REMEMBERED_LINES && text.length <= MAX_REMEMBERED_HEAD) last[index] = known;
    }
    head.add(known.field);
  }
  return head;
}
