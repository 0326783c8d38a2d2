// Values that parse, but are probably not what was meant.
import { durationUnit } from '../../core/options/fields.js';
import { countsBytes, toBytes } from '../../core/options/units.js';
import type { Findings } from '../../gateway/plan/findings.js';
import { takes } from '../../gateway/plan/slots.js';
import type { Place } from './place.js';
import { NO_SPACE, ODD_QUOTES, ODD_SPACE, ODD_SPACES } from './slips.js';

/** Waits for which a few milliseconds are usual. */
const SHORT_WAITS = /\.(retryDelay|delayMs|hedging\.delay)$/;
const HOUR_DAY_WEEK_IN_SECONDS = [3600, 86_400, 604_800];
const REGULAR_EXPRESSION = /^[~^]|\.[*+]|\\[dw.]|\[[^\]]*\][*+{]|\[\^|\w-\w\]|\([^)]*\||\$$/;

/** The message leaves out the value, which may come from a variable. */
export function doubtNumber(value: number, { slot, path }: Place, findings: Findings): void {
  if (value <= 0 || !slot.some((schema) => durationUnit(schema) === 1)) return;
  const name = path.at(-1);
  const doubtful =
    value < (name === 'windowMs' ? 1000 : 100) ||
    (name === 'maxAge' && HOUR_DAY_WEEK_IN_SECONDS.includes(value));
  if (!doubtful || SHORT_WAITS.test(path.join('.'))) return;
  const message =
    'a bare number counts milliseconds, not seconds; add "s" for seconds, or "ms" if that is meant';
  findings.warnings.push({ path, message });
}

/** For text as it stands in the file. It is an error where the option refuses it, and otherwise a warning. */
export function doubtText(text: string, place: Place, findings: Findings): void {
  const { path, slot } = place;
  const report = (message: string): void => {
    if (place.accepts(text)) findings.warnings.push({ path, message });
    else findings.add(path, message);
  };
  if (/^[“”„‘’].*[“”‘’]$/.test(text)) report(ODD_QUOTES);
  else if (ODD_SPACES.test(place.accepts(text) ? text.slice(0, 1) + text.slice(-1) : text)) report(ODD_SPACE);
  else if (lacksSpace(text, place) && !place.accepts(text)) report(NO_SPACE);
  else if (path.length === 3 && path[0] === 'routes' && path[2] === 'path' && REGULAR_EXPRESSION.test(text))
    report(
      'a path is not a regular expression, and matches only this very text; use ":name" for a segment, or end in "/*"',
    );
  else if (
    countsBytes(path.at(-1)) &&
    takes(slot, 'number') &&
    toBytes(text) === undefined &&
    !place.accepts(text)
  )
    findings.expected(path, text, 'a number of bytes, or a size such as "512KB" or "1.5MB"');
}

/** `place` is that of the object that has the key. */
export function doubtKey(key: string, place: Place, findings: Findings): void {
  if (!place.has('object') || place.has('record') || place.hasOption(key)) return;
  const path = [...place.path, key];
  if (ODD_SPACES.test(key)) findings.add(path, ODD_SPACE);
  else if (/^[“”„‘’]/.test(key)) findings.add(path, ODD_QUOTES);
  else if (lacksSpace(key, place)) findings.add(path, NO_SPACE);
}

function lacksSpace(text: string, place: Place): boolean {
  const [, name] = /^(\w+):\S/.exec(text) ?? [];
  return name !== undefined && place.hasOption(name);
}
