import { expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';

it.each([
  ['"daily"', '"default"'],
  ['"default"', '"gateway"'],
])("lists the target's quota %s before ours, as %s", async (theirs, ours) => {
  const target = await startTarget((_req, res) =>
    res.writeHead(429, { RateLimit: `${theirs};r=0;t=9`, 'RateLimit-Policy': `${theirs};q=5;w=10` }).end(),
  );
  const { url } = await startProxy({
    targets: [target.url],
    rateLimit: { enabled: true, max: 100, windowMs: 60_000 },
  });
  expect((await send(url)).headers).toMatchObject({
    ratelimit: `${theirs};r=0;t=9, ${ours};r=99;t=60`,
    'ratelimit-policy': `${theirs};q=5;w=10, ${ours};q=100;w=60`,
  });
});
