import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { expect, it, onTestFinished } from 'vitest';
import { writeQueueSize } from '../../../src/core/node-internals/write-queue.js';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually } from '../../support/client.js';
import { listen } from '../../support/servers.js';

async function showsProgress(server, event, connect) {
  const reader = connect((await listen(server)).port).on('error', () => {});
  onTestFinished(() => void reader.destroy());
  const [socket] = await once(server, event);
  socket.on('error', () => {}).write(Buffer.alloc(32 << 20));
  await eventually(() => expect(writeQueueSize(socket)).toBeGreaterThan(0));
  const before = writeQueueSize(socket);
  reader.on('data', () => writeQueueSize(socket) < before && reader.pause());
  await once(reader, 'pause');
  expect(writeQueueSize(socket)).toBeGreaterThan(0);
  expect(socket.writableLength).toBe(32 << 20);
}

it('shows progress inside one large write', () =>
  showsProgress(net.createServer(), 'connection', (port) => net.connect(port, '127.0.0.1')));

describeWith('openssl', 'over TLS', () => {
  it('shows progress inside one large write', () =>
    showsProgress(tls.createServer(certificate()), 'secureConnection', (port) =>
      tls.connect(port, '127.0.0.1', { ca: certificate().cert }),
    ));
});
