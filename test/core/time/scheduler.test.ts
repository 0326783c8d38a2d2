import { expect, it, onTestFinished, vi } from 'vitest';
import { makeProxy, startTarget } from '../../support/servers.js';

it('still times requests out after one was made under fake timers', async () => {
  const target = await startTarget((req, res) => req.url === '/quick' && res.end());
  const proxy = makeProxy({ targets: [target.url], timeout: 500 });
  onTestFinished(() => void vi.useRealTimers());
  vi.useFakeTimers();
  await proxy.fetch('/quick');
  vi.useRealTimers();
  expect((await proxy.fetch('/silent')).status).toBe(504);
});
