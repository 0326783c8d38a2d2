// The response that a route's middleware gets for one call of a batch. It has no connection: what is written is kept.
import { ServerResponse, type OutgoingHttpHeaders } from 'node:http';
import type { WholeAnswer } from '../../registry/batch/calls.js';
import { errorReply } from '../../core/http/errors.js';
import type { HeaderMap } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import type { ProxyRequest } from '../../core/http/request.js';
import { setHead, type Head } from './header-rules.js';

/** The most that middleware may write as its own answer. */
const MAX_BYTES = 2 ** 20;

export class CallResponse {
  readonly res: ServerResponse;
  private readonly chunks: Buffer[] = [];
  private size = 0;
  private closed = false;

  constructor(
    req: ProxyRequest & { app?: { response?: object } },
    private readonly signal: AbortSignal,
    private readonly onAnswer: (answer: WholeAnswer) => void,
  ) {
    const res = (this.res = new ServerResponse(req));
    // Inside Express, middleware expects its methods.
    if (req.app?.response)
      Object.assign(Object.setPrototypeOf(res, req.app.response) as object, { locals: {} });
    const writeHead = res.writeHead.bind(res);
    Object.assign(req, { res });
    Object.assign(res, {
      writeHead: (status: number, second?: string | Head, third?: Head) => {
        setHead(res, second, third);
        return writeHead(status);
      },
      write: (...args: unknown[]) => {
        this.capture(args);
        return true;
      },
      end: (...args: unknown[]) => {
        this.capture(args);
        this.answer({
          status: res.statusCode,
          headers: asText(res.getHeaders()),
          body: Buffer.concat(this.chunks),
        });
        return res;
      },
      destroy: () => {
        this.answer(errorReply('hook_failed'));
        return res;
      },
    });
    if (signal.aborted) this.onAbort();
    else signal.addEventListener('abort', this.onAbort);
  }

  /** Ends the call without its service. */
  answer(reply: Reply): void {
    this.onAnswer(reply as WholeAnswer);
    this.close(true);
  }

  /** The service's answer, with the headers that middleware and the route's rules give it. */
  relay(answer: WholeAnswer): WholeAnswer {
    const { res } = this;
    if (this.closed || res.headersSent) return answer;
    const cookies = [res.getHeader('set-cookie') ?? [], answer.headers['set-cookie'] ?? []]
      .flat()
      .map(String);
    res.writeHead(answer.status, { ...answer.headers, ...(cookies.length > 0 && { 'set-cookie': cookies }) });
    this.close(true);
    return { ...answer, headers: asText(res.getHeaders()) };
  }

  private readonly onAbort = (): void => {
    this.onAnswer(errorReply('closing') as WholeAnswer);
    this.close(false);
  };

  private capture(args: unknown[]): void {
    const [chunk, encoding] = args;
    if (this.closed) return;
    if (!this.res.headersSent) this.res.writeHead(this.res.statusCode);
    if (typeof chunk === 'string')
      this.add(Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8'));
    else if (chunk instanceof Uint8Array) this.add(Buffer.from(chunk));
    const done = args.at(-1);
    if (typeof done === 'function') process.nextTick(done);
  }

  private add(bytes: Buffer): void {
    this.size += bytes.length;
    if (this.size > MAX_BYTES) this.answer(errorReply('response_too_large'));
    else this.chunks.push(bytes);
  }

  /** Middleware that counts or logs requests waits for these events. */
  private close(finished: boolean): void {
    if (this.closed) return;
    this.closed = true;
    this.signal.removeEventListener('abort', this.onAbort);
    Object.assign(this.res, { finished, destroyed: true });
    if (finished) this.res.emit('finish');
    this.res.emit('close');
  }
}

function asText(headers: OutgoingHttpHeaders): HeaderMap {
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [name, Array.isArray(value) ? value : String(value)]),
  );
}
