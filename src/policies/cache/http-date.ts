// The three date formats of RFC 9110, section 5.6.7. Date.parse would also take "3000" for a date.
import { headerText } from '../../core/http/headers.js';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const TIME = String.raw`(?<hour>[01]\d|2[0-3]):(?<minute>[0-5]\d):(?<second>[0-5]\d|60)`;
const FORMATS = [
  String.raw`^\w{3}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) ${TIME} GMT$`,
  String.raw`^\w{6,9}, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) ${TIME} GMT$`,
  String.raw`^\w{3} (?<month>\w{3}) (?<day>[ \d]\d) ${TIME} (?<year>\d{4})$`,
].map((source) => new RegExp(source, 'i'));

/** Milliseconds since the epoch, or `undefined` for anything that is not one valid date. */
export function parseHttpDate(header: string | string[] | undefined): number | undefined {
  const text = headerText(header)?.trim();
  if (!text) return undefined;
  for (const format of FORMATS) {
    const parts = format.exec(text)?.groups;
    if (!parts) continue;
    const month = MONTHS.indexOf(parts.month!.toLowerCase());
    if (month < 0) return undefined;
    const { year, day, hour, minute, second } = parts;
    return Date.UTC(fullYear(year!), month, Number(day), Number(hour), Number(minute), Number(second));
  }
  return undefined;
}

/** Two digits mean the latest such year that is at most 50 years ahead. */
function fullYear(digits: string): number {
  if (digits.length === 4) return Number(digits);
  const latest = new Date().getUTCFullYear() + 50;
  return latest - ((latest - Number(digits)) % 100);
}
