import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createBrokerService } from '../../dist/index.js';

const { log, ...options } = JSON.parse(process.argv[2]);
const service = await createBrokerService(options);
await service.handle('sum', ([a, b]) => a + b);
await service.handle('record', async (number) => {
  // On both sides of the write, so that a kill finds jobs that are not done and jobs that are not acknowledged.
  await sleep(5);
  appendFileSync(log, `${number}\n`);
  await sleep(5);
});
process.send('ready');
