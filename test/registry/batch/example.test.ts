import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runProgram } from '../../support/programs.js';

it('between-services.mjs answers a batch from two guarded services, and ends', async () => {
  const example = join(import.meta.dirname, '../../../examples/between-services.mjs');
  const { stdout, stderr } = await runProgram(process.execPath, [example]);
  expect(stdout.trim().split('\n')).toEqual([
    'Batch: 200 {"user":{"id":"7","city":"Porto"},"orders":[{"item":"anchor","shipTo":"Porto"}]}',
    'Batch without a JWT: 401',
    'Straight to a service: 401',
  ]);
  expect(stderr).toBe('');
});
