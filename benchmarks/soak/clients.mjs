/** Far longer than any time-out of the gateway under soak, with its retries. */
export const TIME_LIMIT = 15_000;
export const HUNG = 'HUNG';

/**
 * Runs `count` clients until `end`, adding to the count of each outcome. `next` starts one exchange, and gives its
 * name and the promise of its outcome. One that has no outcome within the limit counts as hung, under that name.
 */
export function clients(count, next, end, outcomes) {
  return Array.from({ length: count }, async () => {
    while (performance.now() < end) {
      const [name, exchange] = next();
      const outcome = await new Promise((resolve, reject) => {
        const timer = setTimeout(resolve, TIME_LIMIT, `${HUNG} ${name}`);
        exchange.then(resolve, reject).finally(() => clearTimeout(timer));
      });
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    }
  });
}
