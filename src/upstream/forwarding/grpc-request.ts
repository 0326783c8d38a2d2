// Readies a gRPC call for its attempts.
import type { Exchange } from '../../core/http/exchange.js';
import type { GrpcCall } from '../../core/http/grpc-call.js';
import type { Upload } from '../../core/http/upload.js';
import { now } from '../../core/time/alarm.js';
import type { FailoverSettings } from '../resilience/options.js';

/** What is kept of a call that may not be repeated, in case the target refuses its stream unprocessed. */
const UNPROCESSED_BYTES = 64 * 1024;
/** gRPC announces no length. A request that has not ended after this many milliseconds is taken for a stream. */
const UNARY_WAIT = 50;
const METHOD = /\/[^/]+\/[^/]+$/;

export async function prepareGrpc(
  failover: FailoverSettings | undefined,
  exchange: Exchange,
  call: GrpcCall,
): Promise<void> {
  const { upload } = exchange;
  // A mount such as `/package.Service` has taken a part of the method's name, which no target could do without.
  if (!METHOD.test(exchange.path)) exchange.rewrittenPath ??= METHOD.exec(exchange.wholePath)?.[0];
  call.repeatable = failover?.grpcMethods.includes(exchange.rewrittenPath ?? exchange.path) ?? false;
  if (upload) {
    upload.replayBytes = call.repeatable ? failover!.maxReplayBytes : UNPROCESSED_BYTES;
    if (call.repeatable) exchange.body = (await wholeIfPrompt(exchange, upload)) ?? upload;
  }
  call.unary = call.repeatable && !exchange.upload;
  // From here on only the call's own deadline ends it.
  exchange.stopClock();
}

function wholeIfPrompt({ scheduler, context }: Exchange, upload: Upload): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    const settle = (whole?: Buffer): void => {
      alarm.clear();
      resolve(whole);
    };
    const alarm = scheduler.alarm({ onAlarm: settle }, context);
    alarm.set(now() + UNARY_WAIT);
    // The attempt meets a broken upload again, and reports it.
    upload.peek(upload.replayBytes).then(settle, () => settle());
  });
}

/** Gives an attempt what is left of the deadline. `headers` is a flat list of names and values. */
export function reduceTimeout(headers: string[], call: GrpcCall): void {
  if (call.deadline === Infinity) return;
  for (let index = 0; index < headers.length; index += 2)
    if (headers[index] === 'grpc-timeout') headers[index + 1] = call.timeLeft;
}
