// `registry.batch`: several calls in one round trip, written in JSONScript.
import { setMaxListeners } from 'node:events';
import type { ServerResponse } from 'node:http';
import { asGatewayError, GatewayError } from '../../core/http/errors.js';
import { stringifyJson } from '../../core/http/json.js';
import type { Reply } from '../../core/http/reply.js';
import { answersLater, type Middleware, type ProxyRequest } from '../../core/http/request.js';
import { adoptHttp2 } from '../../core/node-internals/http2-compat.js';
import { writeReply } from '../../core/http/write-reply.js';
import { check } from '../../core/options/check.js';
import { now } from '../../core/time/alarm.js';
import { Budget } from './budget.js';
import { Calls, type Reach } from './calls.js';
import { Evaluation } from './evaluate.js';
import { checkConstants } from './executors.js';
import { privateJson, scriptError, tooLarge } from './failure.js';
import { batchOptions, type BatchOptions, type BatchSettings } from './options.js';
import { parseScript } from './parse.js';
import { readBatch } from './read-request.js';
import { linkReferences } from './references.js';
import { processScheduler } from '../../core/time/scheduler.js';

export type { BatchOptions };

/** The abort reason once the batch has been answered or its client has gone. No client sees it. */
const FINISHED = new GatewayError('bad_request', { message: 'The batch is over' });

export function batchHandler(reach: Reach, options: BatchOptions): Middleware {
  const settings = check(batchOptions, options, 'batch options');
  const services = new Set(settings.services);
  return answersLater<Middleware>((req, res) => {
    adoptHttp2(req, res);
    if (req.socket.destroyed || res.destroyed || res.headersSent) return;
    serve(reach, settings, services, req, res).catch(() => res.destroy());
  });
}

async function serve(
  reach: Reach,
  settings: BatchSettings,
  services: ReadonlySet<string>,
  req: ProxyRequest,
  res: ServerResponse,
): Promise<void> {
  const { timeout, maxRequestBytes, maxDepth, maxReplyBytes } = settings;
  const stop = new AbortController();
  const { signal } = stop;
  setMaxListeners(0, signal);
  const stopped = new Promise<never>((_, reject) =>
    signal.addEventListener('abort', () => reject(signal.reason as Error)),
  );
  const budget = new Budget(settings);
  const calls = new Calls(reach, settings, req, budget, signal);

  const run = async (): Promise<Reply> => {
    const { script, data } = await readBatch(req, maxRequestBytes, signal);
    const root = parseScript(script, maxDepth, services);
    checkConstants(root, services);
    linkReferences(root);
    const result = await new Evaluation({ services, budget, stop, call: (call) => calls.make(call) }).start(
      root,
      data,
    );
    const body = budget.mayFit(result) && Buffer.from(stringifyJson(result));
    if (!body || body.length > maxReplyBytes) throw tooLarge(maxReplyBytes);
    return privateJson(200, body);
  };

  const message = `The batch took longer than ${timeout} ms`;
  const alarm = processScheduler.alarm({
    onAlarm: () => stop.abort(new GatewayError('timeout', { message })),
  });
  alarm.set(now() + timeout);
  res.once('close', () => stop.abort(FINISHED));
  const reply = await Promise.race([run(), stopped]).catch(failureReply);
  alarm.clear();
  stop.abort(FINISHED);
  if (calls.cookies.size > 0) reply.headers['set-cookie'] = [...calls.cookies];
  if (!res.headersSent && !res.destroyed) writeReply(res, reply);
}

function failureReply(thrown: unknown): Reply {
  // A RangeError is a stack overflow: `maxDepth` limits the script, but not its data or the replies.
  return (
    thrown instanceof RangeError ? scriptError('A value is nested too deeply') : asGatewayError(thrown)
  ).toReply();
}
