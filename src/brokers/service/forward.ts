// `forwardTo`: hands a call or job to an HTTP service, so that a worker needs no broker client.
import http from 'node:http';
import https from 'node:https';
import { FIELD_VALUE, HOP_BY_HOP, TOKEN } from '../../core/http/headers.js';
import type { WorkerReply } from '../broker.js';
import { Header } from '../wire.js';
import type { BrokerMessage } from './message.js';

/** Shorter than the 5 seconds after which many servers close an idle connection. */
const IDLE_TIMEOUT = 1000;
const NOT_FORWARDED = new Set([...HOP_BY_HOP, 'host', 'content-length', 'expect', 'accept-encoding']);

export class Forwarder {
  private readonly client: typeof http | typeof https;
  private readonly agent: http.Agent;

  constructor(
    private readonly base: string,
    private readonly timeout: number,
  ) {
    this.client = new URL(base).protocol === 'https:' ? https : http;
    this.agent = new this.client.Agent({ keepAlive: true, timeout: IDLE_TIMEOUT });
  }

  /** The message's name has been checked, so it cannot leave the base path. */
  async forward(message: BrokerMessage, maxBytes: number): Promise<WorkerReply> {
    const url = new URL(this.base);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${message.name.replaceAll('.', '/')}`;
    const headers = Object.fromEntries(
      Object.entries({ ...message.headers, [Header.id]: message.id }).filter(
        ([name, value]) => !NOT_FORWARDED.has(name) && TOKEN.test(name) && FIELD_VALUE.test(value),
      ),
    );
    const { signal } = message;
    const req = this.client.request(url, { method: 'POST', headers, agent: this.agent, signal });
    const timer = setTimeout(
      () => req.destroy(new Error('"forwardTo" did not answer in time')),
      this.timeout,
    );
    try {
      const res = await new Promise<http.IncomingMessage>((resolve, reject) => {
        req.on('response', resolve).on('error', reject).end(message.body);
      });
      const status = res.statusCode!;
      // A redirect did not do the work, and the text of a 5xx is not for the caller.
      if (status >= 500 || (status >= 300 && status < 400)) throw new Error(`"forwardTo" answered ${status}`);
      const type = res.headers['content-type'];
      const body = await readAtMost(res, maxBytes);
      return { kind: 'result', status, headers: type ? { 'content-type': type } : {}, body };
    } catch (error) {
      req.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    this.agent.destroy();
  }
}

async function readAtMost(body: AsyncIterable<Buffer>, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > maxBytes)
      throw new Error(`The answer from "forwardTo" is over the broker's ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
