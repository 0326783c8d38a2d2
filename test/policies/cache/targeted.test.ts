import { expect, it } from 'vitest';
import { sendMany } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';

it.each([
  [true, 'max-age=60', 'no-store', 1],
  [false, 'max-age=60', 'no-store', 2],
  [true, 'a=(1 "b");c, max-age=0, max-age=60;d=?1, no-store=?0', 'no-store', 1],
  [true, 'no-store', 'max-age=60', 2],
  [true, 'private', 'max-age=60', 2],
  [true, 'no-cache', 'max-age=60', 2],
  [true, 'max-age="60"', 'no-store', 2],
  [true, 'max-age=60, &', 'no-store', 2],
  [true, 'max-age =60', 'no-store', 2],
  [true, 'no-store,', 'max-age=60', 1],
  [true, '', 'no-store', 2],
])('with cdn %s, %j beside %j reaches the target %i times', async (cdn, targeted, control, calls) => {
  const headers = { 'cdn-cache-control': targeted, 'cache-control': control };
  const target = await startTarget((_req, res) => res.writeHead(200, headers).end('ok'));
  const { url } = await startProxy({ targets: [target.url], cache: { enabled: true, cdn } });
  expect((await sendMany(2, url))[1].headers).toMatchObject(headers);
  expect(target.seen).toHaveLength(calls);
});
