import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import net from 'node:net';
import packets from 'dns-packet';
import { onTestFinished } from 'vitest';
import { listen } from '../../../support/servers.js';

/** Five instances. Like Consul, it cuts a UDP answer without marking the cut. `onTcp` replaces its TCP side. */
export async function startDns({ rcode = 0, udpLimit = 3, onTcp = undefined } = {}) {
  const reply = ({ id, questions }, limit) => {
    const [{ name, type }] = questions;
    const five = [1, 2, 3, 4, 5];
    const data =
      type === 'SRV'
        ? five.map((port) => ({ target: '7f000001.addr.dc1.consul', port, priority: 1, weight: 1 }))
        : five.slice(0, name.includes('.addr.') ? 1 : 5).map((last) => `127.0.0.${last}`);
    const answers = rcode ? [] : data.slice(0, limit).map((data) => ({ name, type, data }));
    return { type: 'response' as const, id, flags: packets.RECURSION_AVAILABLE | rcode, questions, answers };
  };
  const answerTcp = (socket) =>
    socket
      .on('error', () => {})
      .once('data', (query) => {
        const bytes = packets.streamEncode(reply(packets.streamDecode(query), Infinity));
        socket.write(bytes.subarray(0, 1), () => socket.write(bytes.subarray(1)));
      });
  const { port } = await listen(net.createServer(onTcp ?? answerTcp));
  const udp = createSocket('udp4', (query, peer) =>
    udp.send(packets.encode(reply(packets.decode(query), udpLimit)), peer.port, peer.address),
  );
  await once(udp.bind(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void udp.close());
  return `127.0.0.1:${port}`;
}
