// What a long list of targets costs: picks per second at 10 and 1,000 targets, and the time to replace the list.
// Usage: npm run build && node benchmarks/micro/pool.mjs [rounds]. It opens no connection.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const { Balancer } = require('../../dist/upstream/balancing/balancer.js');
const { Selector } = require('../../dist/upstream/forwarding/selector.js');
const { openService } = require('../../dist/proxy/create-proxy.js');

const ROUNDS = Number(process.argv[2] ?? 101);
if (!Number.isInteger(ROUNDS) || ROUNDS < 1) throw new Error('rounds must be a whole number of 1 or more');
const WARM_UP_ROUNDS = 10;
/** Few enough that most rounds run without being interrupted. */
const PICKS = 50_000;
const GOALS = { ratio: 0.9, replaceMs: 10 };

let generation = 0;

/** No two lists share a target, which is the most work that a replacement can be. */
function newList(size) {
  const port = 1024 + (generation++ % 60_000);
  return Array.from({ length: size }, (_, i) => ({
    url: `http://127.0.${i >> 8}.${i & 255}:${port}`,
    weight: 1 + (i % 10),
  }));
}

/** A real service, fed by a provider, so that a replacement includes the check of the answer. */
async function open(strategy, size) {
  let listener;
  const watch = (_, given) => (listener = given).update(newList(size));
  const options = { serviceId: strategy, loadBalancing: { strategy }, discovery: { provider: { watch } } };
  const { proxy, service } = openService(options, undefined);
  proxy.on('discovery-error', (error) => {
    console.error(error);
    process.exit(1);
  });
  await proxy.ready();
  const selector = new Selector(service.pool, new Balancer(service.pipeline.settings.loadBalancing));
  return { selector, update: listener.update };
}

/** The strategy's own work. */
function picksPerSecond({ selector }) {
  const start = performance.now();
  for (let count = 0; count < PICKS; count++) {
    // Testing the pick keeps the compiler from dropping it.
    if (selector.first() === undefined) throw new Error('Nothing was picked');
  }
  const elapsed = performance.now() - start;
  return (PICKS / elapsed) * 1000;
}

/** With a read of the chosen target, which among 1,000 is less often in the processor's nearest cache. */
function readsPerSecond({ selector }) {
  let weights = 0;
  const start = performance.now();
  for (let count = 0; count < PICKS; count++) weights += selector.first().weight;
  const elapsed = performance.now() - start;
  if (weights < PICKS) throw new Error('A pick had no weight');
  return (PICKS / elapsed) * 1000;
}

function replaceMs({ selector, update }) {
  const list = newList(1000);
  const cpuBefore = process.cpuUsage();
  const start = performance.now();
  update(list);
  const picked = selector.first();
  const elapsed = performance.now() - start;
  const { user, system } = process.cpuUsage(cpuBefore);
  if (!list.some(({ url }) => url === picked.url)) throw new Error('The list was not replaced');
  return { replace: elapsed, cpu: (user + system) / 1000 };
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const cases = [];
for (const strategy of ['round-robin', 'weighted']) {
  const [few, many, changing] = await Promise.all([10, 1000, 1000].map((size) => open(strategy, size)));
  cases.push({ strategy, few, many, changing, rounds: [] });
}

for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
  for (const own of cases) {
    const result = replaceMs(own.changing);
    const sizes = round % 2 ? ['few', 'many'] : ['many', 'few'];
    for (const size of sizes) result[size] = picksPerSecond(own[size]);
    for (const size of sizes) result[`${size}Read`] = readsPerSecond(own[size]);
    if (round >= 0) own.rounds.push(result);
  }
}

const rows = cases.map(({ strategy, rounds }) => {
  const of = (figure, digits) => Number(median(rounds.map(figure)).toFixed(digits));
  const ratio = of(({ few, many }) => many / few, 2);
  const replace = of(({ replace }) => replace, 2);
  const row = {
    'M picks/s at 10': of(({ few }) => few / 1e6, 1),
    'M picks/s at 1,000': of(({ many }) => many / 1e6, 1),
    ratio,
    'with a read': of(({ fewRead, manyRead }) => manyRead / fewRead, 2),
    'replace 1,000 (ms)': replace,
    'CPU (ms)': of(({ cpu }) => cpu, 2),
    'meets goals': ratio >= GOALS.ratio && replace < GOALS.replaceMs,
  };
  return [strategy, row];
});
console.log(`Node ${process.versions.node}, medians of ${ROUNDS} interleaved rounds`);
console.table(Object.fromEntries(rows));
console.log(`Goals: a ratio of ${GOALS.ratio} or more, and a replacement in under ${GOALS.replaceMs} ms`);
