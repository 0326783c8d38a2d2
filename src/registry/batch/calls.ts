// Makes the calls of one batch through their services' pipelines, and turns each answer into a value.
import { isJsonType, parseContentType } from '../../core/http/content-type.js';
import { asGatewayError, errorReply, GatewayError } from '../../core/http/errors.js';
import type { HeaderMap } from '../../core/http/headers.js';
import { warnAboutHook } from '../../core/http/hook.js';
import { parseJson, stringifyJson } from '../../core/http/json.js';
import type { Reply } from '../../core/http/reply.js';
import type { ProxyRequest } from '../../core/http/request.js';
import { decoded } from '../../proxy/entrances/fetch-decode.js';
import { callService, type Answer } from '../../proxy/entrances/call.js';
import type { Service } from '../../proxy/service.js';
import type { Endpoint } from '../../proxy/variant.js';
import type { Budget } from './budget.js';
import type { Call } from './call-args.js';
import { ClientRequests } from './client-request.js';
import { CallFailure } from './failure.js';
import type { BatchResponse, BatchSettings } from './options.js';
import { Received } from '../../core/http/received.js';

export type WholeAnswer = Pick<Reply, 'status' | 'headers'> & { body: Buffer };

/** Runs before a call is sent, and may refuse or change it. `relay` may change the service's answer. */
export type Admit = (
  serviceId: string,
  req: ProxyRequest,
  signal: AbortSignal,
) => Promise<{
  refusal?: WholeAnswer;
  relay?: (answer: WholeAnswer) => WholeAnswer;
  /** The service under the policies of the call's route, if that has any. */
  endpoint?: Endpoint | undefined;
}>;

/** How a batch gets to its services. */
export interface Reach {
  find(serviceId: string): Service | undefined;
  admit: Admit | undefined;
}

export class Calls {
  /** They go on the batch's response: in its body, a page's scripts could read the HttpOnly ones. */
  readonly cookies = new Set<string>();
  private readonly requests: ClientRequests;

  constructor(
    private readonly reach: Reach,
    private readonly settings: BatchSettings,
    client: ProxyRequest,
    private readonly budget: Budget,
    private readonly signal: AbortSignal,
  ) {
    const allowed = settings.allowHeaders?.map((name) => name.toLowerCase());
    this.requests = new ClientRequests(client, allowed && new Set(allowed));
  }

  async make(call: Call): Promise<unknown> {
    const { status, headers, body } = await this.send(call);
    const { 'set-cookie': cookies = [], ...shown } = headers;
    for (const cookie of [cookies].flat()) {
      // Of two for one name the later wins, so a repeat moves to the end.
      this.cookies.delete(cookie);
      this.cookies.add(cookie);
    }
    return this.process({
      statusCode: status,
      headers: shown,
      ...bodyValue(body, headers),
      service: { name: call.service },
      request: { method: call.method.toLowerCase(), path: call.path },
    });
  }

  private async send(call: Call): Promise<WholeAnswer> {
    const req = await this.requests.make(call);
    const { refusal, relay, endpoint } = (await this.reach.admit?.(call.service, req, this.signal)) ?? {};
    this.signal.throwIfAborted();
    if (refusal) {
      this.budget.receive(refusal.body.length);
      return refusal;
    }
    const answer = await this.ask(endpoint ?? this.reach.find(call.service), req);
    return relay ? relay(answer) : answer;
  }

  private async ask(service: Endpoint | undefined, req: ProxyRequest): Promise<WholeAnswer> {
    if (!service) return errorReply('no_target') as WholeAnswer;
    const answer = decoded(await callService(service, Received.fromNode(req), true, this.signal));
    try {
      return { ...answer, body: await this.read(answer.body) };
    } catch (thrown) {
      const error = asGatewayError(thrown);
      if (this.signal.aborted || error.code === 'response_too_large') throw error;
      // Nothing has gone to the client yet, so a broken body can be one failed call like any other.
      return error.toReply() as WholeAnswer;
    }
  }

  private async read(body: Answer['body']): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of body === null ? [] : Buffer.isBuffer(body) ? [body] : body) {
      this.signal.throwIfAborted();
      this.budget.receive((chunk as Buffer).length);
      chunks.push(chunk as Buffer);
    }
    return Buffer.concat(chunks);
  }

  private async process(response: BatchResponse): Promise<unknown> {
    const { processResponse } = this.settings;
    if (processResponse === undefined) return response;
    if (processResponse === 'body') {
      if (response.statusCode >= 300) throw new CallFailure(response);
      return response.body;
    }
    // A batch has no `trustProxy` of its own, and one request has one `ip`.
    const req = this.requests.forHook(this.reach.find(this.settings.services[0]!)?.pipeline.trust);
    try {
      // Through JSON, so that pointers see what the client will, and nothing else of the program's objects.
      return parseJson(stringifyJson(await processResponse(response, req)) ?? 'null');
    } catch (cause) {
      if (cause instanceof GatewayError) throw cause;
      warnAboutHook('processResponse', cause);
      throw new GatewayError('hook_failed', { cause });
    }
  }
}

function bodyValue(bytes: Buffer, headers: HeaderMap): Pick<BatchResponse, 'body' | 'bodyEncoding'> {
  if (bytes.length === 0) return { body: null };
  const { type, charset } = parseContentType(headers['content-type']);
  let text: string | undefined;
  try {
    text = new TextDecoder(charset, { fatal: true }).decode(bytes);
    return { body: isJsonType(type) ? parseJson(text) : text };
  } catch {
    return text === undefined ? { body: bytes.toString('base64'), bodyEncoding: 'base64' } : { body: text };
  }
}
