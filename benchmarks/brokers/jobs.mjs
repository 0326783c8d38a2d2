// Every job that got a 202 must be done, though workers are killed and the broker crashes.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { scratchFile } from '../support/processes.mjs';
import { verdict } from '../support/report.mjs';
import { post, startReady, startServer } from './programs.mjs';

const SENDERS = 16;
const TIME_LIMIT = 110_000;
/** Each fault comes when this share of the jobs has been accepted. */
const FAULTS = [
  [0.15, 'worker'],
  [0.3, 'worker'],
  [0.45, 'broker'],
  [0.7, 'worker'],
  [0.85, 'worker'],
];

export async function jobs({ name: kind, url, crash }, { smoke }) {
  const total = smoke ? 500 : 10_000;
  const deadline = Date.now() + TIME_LIMIT;
  const until = async (isDone, interval) => {
    while (!isDone() && Date.now() < deadline) await sleep(interval);
  };
  const log = scratchFile(`${kind}-jobs.log`, '');
  const startWorker = () =>
    startReady('worker.mjs', { name: 'jobs', mode: 'queue', concurrency: 20, url, log });
  const workers = [await startWorker(), await startWorker()];
  const gateway = await startServer('gateway.mjs', { url, broker: { name: 'jobs', mode: 'queue' } });

  const accepted = new Set();
  let [sent, refused, allowed, faults] = [0, 0, 0, 0];
  async function sender() {
    while (sent - refused < total && Date.now() < deadline) {
      if (sent - refused >= allowed) {
        await sleep(10);
        continue;
      }
      // A job that got no 202 may have been stored all the same, so its number is not used again.
      const number = sent++;
      if ((await post(`${gateway.url}/record`, number)) === 202) {
        accepted.add(number);
      } else {
        refused++;
        await sleep(200);
      }
    }
  }
  async function breakThings() {
    for (const [index, [share, victim]] of FAULTS.entries()) {
      // Senders stop short of the next fault until this one is over, so that each falls under load.
      allowed = index + 1 < FAULTS.length ? total * (FAULTS[index + 1][0] - 0.05) : total;
      await until(() => accepted.size >= total * share, 2);
      if (Date.now() >= deadline) return;
      if (victim === 'broker') {
        await crash();
      } else {
        await workers.shift().stop();
        workers.push(await startWorker());
      }
      faults++;
    }
  }
  await Promise.all([breakThings(), ...Array.from({ length: SENDERS }, sender)]);

  function count() {
    const runs = readFileSync(log, 'utf8').split('\n').slice(0, -1).map(Number);
    const done = new Set(runs);
    return {
      lost: [...accepted].filter((number) => !done.has(number)).length,
      repeats: runs.length - done.size,
    };
  }
  await until(() => count().lost === 0, 250);
  await Promise.all([gateway, ...workers].map((child) => child.stop()));
  const { lost, repeats } = count();
  return {
    'got 202': accepted.size,
    refused,
    faults,
    'not done': lost,
    repeats,
    target: verdict(accepted.size === total && faults === FAULTS.length && lost === 0),
  };
}
