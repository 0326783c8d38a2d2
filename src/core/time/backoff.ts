/** Doubles from `base` up to `max`, and is drawn from the upper half so that callers fall out of step. */
export function backoff(failures: number, base: number, max: number): number {
  const ceiling = Math.min(max, base * 2 ** Math.max(0, failures - 1));
  return ceiling / 2 + (Math.random() * ceiling) / 2;
}
