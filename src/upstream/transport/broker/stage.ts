// Turns a request into what it asks of a broker. It runs ahead of the cache and the choice of a target, so a client's
// mistake is refused before any policy could count it against one.
import { isOperation, isPattern, matches } from '../../../brokers/names.js';
import type { BrokerRequest, FollowRequest, MessageRequest } from '../../../core/http/broker-request.js';
import { recipientOf } from '../../../core/http/endless.js';
import { GatewayError } from '../../../core/http/errors.js';
import type { Exchange, Stage } from '../../../core/http/exchange.js';
import { headerText } from '../../../core/http/headers.js';
import { isGetOrHead } from '../../../core/http/methods.js';
import { escapeUrl } from '../../../core/http/path.js';
import { closeAfterResponse } from '../../../core/node-internals/keep-alive.js';
import { headerFilter, STANDARD_HEADERS } from './headers.js';
import { keyedId } from './ids.js';
import type { Inspector } from './inspector.js';
import type { BrokerOptionValues } from './options.js';
import { covering, overlap } from './patterns.js';
import { queryAsJson, wholeBody } from './payload.js';
import { routesOf } from './settings.js';

const JOB_PATH = /^\/jobs\/([^/]+)$/;
const BAD_PATH = 'The path must name an operation, in segments of letters, digits, "_" and "-"';

/** `policyHeaders` are those that policies set: the forwarded claims and the service token. */
export function brokerStage(
  options: BrokerOptionValues,
  policyHeaders: string[],
  inspector: Inspector,
): Stage {
  const reader = new RequestReader(options, policyHeaders);
  return (next) => async (exchange) => {
    try {
      const job = options.mode === 'queue' && isGetOrHead(exchange.method) && JOB_PATH.exec(exchange.path);
      if (job) return await inspector.jobStatus(exchange, job[1]!);
      exchange.message = await reader.read(exchange);
      return await next(exchange);
    } catch (error) {
      // A refusal is no failure of the gateway's, and fires no `error` event.
      if (error instanceof GatewayError && error.status < 500 && !exchange.aborted) return error.toReply();
      throw error;
    }
  };
}

class RequestReader {
  private readonly routes: Map<string, string> | undefined;
  private readonly reads: ReadonlySet<string>;
  private readonly named: ReadonlySet<string>;

  constructor(
    private readonly options: BrokerOptionValues,
    policyHeaders: string[],
  ) {
    this.routes = routesOf(options);
    this.reads = new Set(options.reads);
    const names = [...STANDARD_HEADERS, ...policyHeaders, ...options.headers];
    this.named = new Set(names.map((name) => name.toLowerCase()));
  }

  async read(exchange: Exchange): Promise<BrokerRequest> {
    const { method } = exchange;
    const path = (exchange.rewrittenPath ?? exchange.path).replace(/^\/|\/$/g, '');
    if (path.includes('.')) throw new GatewayError('bad_request', { message: BAD_PATH });
    const operation = path.replaceAll('/', '.');
    const follows = this.options.subscribe.length > 0;
    if (follows && method === 'GET') return this.follow(exchange, operation);

    if (!isOperation(operation)) throw new GatewayError('bad_request', { message: BAD_PATH });
    const name = this.routes ? this.routes.get(operation) : operation;
    if (name === undefined) throw new GatewayError('not_found', { message: 'There is no such operation' });
    const readable = this.reads.has(operation);
    if (readable && isGetOrHead(method)) {
      exchange.body = null;
      exchange.headers = { ...exchange.headers, 'content-type': 'application/json' };
      delete exchange.headers['content-encoding'];
      return this.message(exchange, name, queryAsJson(exchange.query), true);
    }
    if (method === 'POST') return this.message(exchange, name, await wholeBody(exchange), false);
    const allow = readable ? 'GET, HEAD, POST' : follows ? 'GET, POST' : 'POST';
    throw new GatewayError('method_not_allowed', { headers: { allow } });
  }

  private message(exchange: Exchange, name: string, body: Buffer, read: boolean): MessageRequest {
    const { headers, method, prefix } = exchange;
    const { mode } = this.options;
    const key = mode === 'queue' && headerText(headers['idempotency-key']);
    const streams = mode === 'request' && method !== 'HEAD';
    return {
      kind: 'message',
      read,
      name,
      listed: this.routes !== undefined || this.reads.has(name),
      body,
      id: key ? keyedId(exchange, [this.options.name!, name, key], body) : undefined,
      progress: streams && (headerText(headers.accept)?.includes('text/event-stream') ?? false),
      // Two slashes at the start would name another host.
      jobsPath: mode === 'queue' ? escapeUrl(`${prefix}/jobs/`).replace(/^[/\\]+/, '/') : '',
      travels: headerFilter(exchange, this.named),
    };
  }

  private follow(exchange: Exchange, path: string): FollowRequest {
    const { subscribe } = this.options;
    const wanted = path.replace(/%3e/gi, '>').replace(/%2a/gi, '*') || '>';
    if (!isPattern(wanted)) throw new GatewayError('bad_request', { message: BAD_PATH });
    const allowed = subscribe.filter((pattern) => overlap(pattern, wanted));
    if (allowed.length === 0)
      throw new GatewayError('not_found', { message: 'No such events can be followed' });
    // On a kept connection the client would come back to a proxy that is closing, and a browser gives up at a 503.
    if (exchange.res) closeAfterResponse(exchange.res);
    return {
      kind: 'follow',
      read: false,
      recipient: recipientOf(exchange),
      until: exchange.tokenExpiresAt ?? Infinity,
      pattern: covering(subscribe),
      after: headerText(exchange.headers['last-event-id']) || undefined,
      wants: (event) => matches(wanted, event) && allowed.some((pattern) => matches(pattern, event)),
    };
  }
}
