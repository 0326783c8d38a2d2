import { once } from 'node:events';
import net from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { catchWriteResets, isReset } from '../../../src/core/node-internals/write-resets.js';
import { listen } from '../../support/servers.js';

it.each([1, 2])('catches a reset that meets %i corked writes, and keeps the socket open', async (writes) => {
  const { server, port } = await listen(net.createServer());
  // Paused, so that no read meets the reset first.
  const socket = net.connect(port, '127.0.0.1').pause();
  onTestFinished(() => void socket.destroy());
  const [[peer]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')]);
  const caught = new Promise<Error>((resolve) => catchWriteResets(socket, resolve));
  await once(peer.resetAndDestroy(), 'close');
  socket.cork();
  for (let count = 0; count < writes; count++) socket.write('x');
  socket.uncork();
  expect([isReset(await caught), socket.destroyed]).toEqual([true, false]);
});
