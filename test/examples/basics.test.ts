import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runProgram } from '../support/programs.js';

/** An example must end by itself, and without a warning. */
async function linesOf(name) {
  const { stdout, stderr } = await runProgram(process.execPath, [
    join(import.meta.dirname, '../../examples', name),
  ]);
  expect(stderr).toBe('');
  return stdout.trimEnd().split('\n');
}

it('express.mjs loses an instance and no request', async () => {
  const lines = await linesOf('express.mjs');
  const answers = lines.filter((line) => line.startsWith('200 '));
  expect(answers).toHaveLength(8);
  expect(answers.filter((line) => line.includes('first'))).toHaveLength(1);
  expect(lines).toContainEqual(expect.stringMatching(/^failover from /));
  expect(lines).toContainEqual(expect.stringMatching(/^circuit open for users /));
  expect(lines.at(-1)).toBe('8 requests, 0 errors');
});

it('node-http.mjs changes the request and the reply', async () => {
  expect(await linesOf('node-http.mjs')).toEqual(['200 {"path":"/v2/items?page=2","tenant":"north"}']);
});

it('registry.mjs moves one service and removes another', async () => {
  expect(await linesOf('registry.mjs')).toEqual([
    '/users/7 200 users got /7',
    '/orders/42 200 orders v1 got /42',
    '/orders/42 200 orders v2 got /42',
    expect.stringMatching(/^\/users\/7 404 .*not_found/),
  ]);
});

it('brokers.mjs makes a call, a job and an event', async () => {
  expect(await linesOf('brokers.mjs')).toEqual([
    '/calc/sum 200 3',
    expect.stringMatching(/^\/calc\/divide 422 .*Cannot divide by zero/),
    expect.stringMatching(/^\/orders\/place 202 \{"id":/),
    'mail heard orders.placed for tea',
  ]);
});
