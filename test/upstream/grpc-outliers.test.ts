import { status } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { ask, metadata, startProxy, startTarget } from '../grpc/peers.js';

test.each([
  ['UNAVAILABLE', 'headers', true],
  ['INTERNAL', 'trailers', true],
  ['NOT_FOUND', 'trailers', false],
])('a target that answers %s in the %s is ejected: %s', async (name, where, ejected) => {
  const targets = await Promise.all(['odd', 'b', 'c'].map((each) => startTarget(each)));
  targets[0].before = (call) => {
    if (where === 'trailers') call.sendMetadata(metadata({}));
    return status[name];
  };
  const { client } = await startProxy(targets, { outlierDetection: { enabled: true, ejectionTime: 60_000 } });
  for (let count = 0; count < 90; count++) await ask(client);
  expect(targets[0].calls.length).toBeGreaterThan(0);
  targets[0].calls.length = 0;
  for (let count = 0; count < 9; count++) await ask(client);
  expect(targets[0].calls).toHaveLength(ejected ? 0 : 3);
});
