// This runs for every IPv6 request, so it reads characters instead of splitting the text.
const COLON = 58;
const DOT = 46;
const PERCENT = 37;
const DIGIT_0 = 48;
const LOWER_A = 97;
const LOWER_CASE_BIT = 32;

const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16));
const PADDED_HEX = HEX.map((digits) => digits.padStart(2, '0'));

const hex = (group: number): string =>
  group < 256 ? HEX[group]! : HEX[group >> 8]! + PADDED_HEX[group & 255]!;

type Groups = [number, number, number, number, number, number, number, number];

/** The /56 of a valid address. One subscriber commonly has all of it, and could take a new address for each request. */
export function networkOf(address: string): string {
  const [a, b, c, d, e, f, g, h] = groupsOf(address);
  // IPv4 clients that are mapped, or come through NAT64, would all fall into one network.
  const mapped = a === 0 && b === 0 && f === 0xffff;
  const translated = a === 0x64 && b === 0xff9b && f === 0;
  if ((mapped || translated) && (c | d | e) === 0) return `${g >> 8}.${g & 255}.${h >> 8}.${h & 255}`;
  return `${hex(a)}:${hex(b)}:${hex(c)}:${hex(d & 0xff00)}::/56`;
}

function groupsOf(address: string): Groups {
  const groups: Groups = [0, 0, 0, 0, 0, 0, 0, 0];
  let index = 0;
  let gap = -1;
  let start = 0;
  for (let at = 0; at < address.length; at++) {
    const code = address.charCodeAt(at);
    if (code === PERCENT) break;
    if (code === DOT) {
      const bytes = address
        .slice(start)
        .split('.', 4)
        .map((part) => parseInt(part, 10));
      groups[index++] = bytes[0]! * 256 + bytes[1]!;
      groups[index] = bytes[2]! * 256 + bytes[3]!;
      break;
    }
    if (code !== COLON) {
      groups[index] =
        groups[index]! * 16 + (code < COLON ? code - DIGIT_0 : (code | LOWER_CASE_BIT) - LOWER_A + 10);
    } else {
      if (at > start) index++;
      else gap = index;
      start = at + 1;
    }
  }
  // What came after "::" belongs at the end.
  for (let to = 7; gap >= 0 && index < to && index >= gap; index--, to--) {
    groups[to] = groups[index]!;
    groups[index] = 0;
  }
  return groups;
}
