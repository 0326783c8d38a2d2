import { randomInt } from 'node:crypto';
import { connect, isIP } from 'node:net';
import type { Answer, Question } from 'dns-packet';
import type { SourceRequest } from '../source.js';

/** One DNS query over TCP, to a server as `getServers()` names it. The length prefix caps a reply at 64 KiB. */
export async function askOverTcp(
  server: string,
  question: Question,
  { signal, timeout }: Pick<SourceRequest, 'signal' | 'timeout'>,
): Promise<Answer[]> {
  signal.throwIfAborted();
  const packets = require('dns-packet') as typeof import('dns-packet');
  const [, host = server, port = 53] = (isIP(server) ? null : /^\[?(.+?)\]?:(\d+)$/.exec(server)) ?? [];
  const id = randomInt(2 ** 16);
  const query = packets.streamEncode({
    type: 'query',
    id,
    flags: packets.RECURSION_DESIRED,
    questions: [question],
  });
  const socket = connect({ host, port: Number(port) }).unref();
  const cut = (): void => void socket.destroy();
  const timer = setTimeout(cut, timeout).unref();
  signal.addEventListener('abort', cut);
  try {
    socket.write(query);
    let received = Buffer.alloc(0);
    for await (const chunk of socket as AsyncIterable<Buffer>) {
      received = Buffer.concat([received, chunk]);
      if (received.length < 2 || received.length < 2 + received.readUInt16BE()) continue;
      const reply = packets.decode(received.subarray(2));
      if (reply.id !== id) throw new Error('the reply is for another query');
      return reply.answers ?? [];
    }
    throw new Error('the reply was cut short');
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', cut);
    cut();
  }
}
