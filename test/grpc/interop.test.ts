// The cases are named as in gRPC's interoperability test descriptions.
import { once } from 'node:events';
import { compressionAlgorithms, status } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { Absent, ask, metadata, outcome, Probe, startProxy, startTarget } from './peers.js';

const ASKED = [27182, 8, 1828, 45904];
const ANSWERED = [31415, 9, 2653, 58979];
const LARGE = { payload: Buffer.alloc(271828), sizes: [314159] };

describe.each([
  ['plain', false, {}],
  ['over TLS', true, {}],
  [
    'with methods listed',
    false,
    {
      resilience: true,
      failover: { grpcMethods: ['Unary', 'Chat', 'Spread'].map((name) => `/probe.v1.Probe/${name}`) },
    },
  ],
])('gRPC %s', (_name, secure, options) => {
  async function start() {
    const target = await startTarget('a', secure);
    return { target, ...(await startProxy([target], options, { secure, path: '/' })) };
  }

  test('empty_unary, large_unary, client_compressed_unary and a few concurrent_large_unary', async () => {
    const { client, connect } = await start();
    expect((await ask(client)).code).toBe(status.OK);
    const gzip = connect(Probe, { 'grpc.default_compression_algorithm': compressionAlgorithms.gzip });
    for (const { answer } of await Promise.all(
      [gzip, ...Array(10).fill(client)].map((each) => ask(each, LARGE)),
    ))
      expect([answer.total, answer.payload.length]).toEqual([271828, 314159]);
  });

  test('client_streaming, server_streaming, ping_pong and empty_stream', async () => {
    const { client } = await start();
    const collected = await new Promise((resolve) => {
      const call = client.Collect((error, answer) => resolve(error ?? answer));
      for (const size of ASKED) call.write({ payload: Buffer.alloc(size) });
      call.end();
    });
    expect(collected.total).toBe(74922);
    expect(await outcome(client.Spread({ sizes: ANSWERED }))).toMatchObject({ code: 0, sizes: ANSWERED });
    const chat = client.Chat();
    const ended = outcome(chat);
    for (const [turn, size] of ASKED.entries()) {
      chat.write({ payload: Buffer.alloc(size), sizes: [ANSWERED[turn]] });
      await once(chat, 'data');
    }
    chat.end();
    expect(await ended).toMatchObject({ code: 0, sizes: ANSWERED });
    expect(await outcome(client.Chat().end())).toMatchObject({ code: 0, sizes: [] });
  });

  test('custom_metadata', async () => {
    const { client } = await start();
    const fields = { 'x-initial': 'first', 'x-trailing-bin': Buffer.from('ababab', 'hex') };
    const unary = await ask(client, LARGE, { fields });
    const chat = client.Chat(metadata(fields)).end(LARGE);
    const [[initial], ended] = await Promise.all([once(chat, 'metadata'), outcome(chat)]);
    for (const each of [unary, { ...ended, initial }]) {
      expect(each.initial.get('x-initial')).toEqual(['first']);
      expect(each.metadata.get('x-trailing-bin')).toEqual([fields['x-trailing-bin']]);
    }
  });

  test('status_code_and_message, special_status_message, unimplemented_method and unimplemented_service', async () => {
    const { client, connect } = await start();
    const message = '\t\n100% with space\r\nand ☺ and 😈\t\n';
    expect(await ask(client, { code: 2, message })).toMatchObject({ code: 2, details: message });
    const chat = client.Chat();
    chat.write({ code: 2, message });
    expect(await outcome(chat)).toMatchObject({ code: 2, details: message });
    expect((await ask(client, {}, { method: 'Missing' })).code).toBe(status.UNIMPLEMENTED);
    expect((await ask(connect(Absent))).code).toBe(status.UNIMPLEMENTED);
  });

  test('cancel_after_begin, cancel_after_first_response and timeout_on_sleeping_server', async () => {
    const { client, target } = await start();
    const chat = client.Chat();
    const ended = outcome(chat);
    chat.write({ sizes: [31415] });
    await once(chat, 'data');
    chat.cancel();
    expect((await ended).code).toBe(status.CANCELLED);
    await expect.poll(() => target.calls[0].cancelled).toBe(true);
    expect(await new Promise((resolve) => client.Collect(resolve).cancel())).toMatchObject({
      code: status.CANCELLED,
    });
    expect((await outcome(client.Chat({ deadline: Date.now() + 1 }))).code).toBe(status.DEADLINE_EXCEEDED);
    expect((await ask(client)).code).toBe(status.OK);
  });
});
