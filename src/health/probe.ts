import { HOP_BY_HOP } from '../http/headers.js';
import { isStream } from '../http/reply.js';
import type { Target } from '../targets/target.js';
import type { Transport } from '../transport/transport.js';
import type { HealthSettings } from './options.js';

/** `done` gets why the probe failed, or nothing. Returns the function that cancels it. */
export function probe(
  transport: Transport,
  target: Target,
  settings: HealthSettings,
  done: (problem: string | undefined) => void,
): () => void {
  const { host, basePath, authorization } = target.address;
  const given = { host, ...(authorization && { authorization }), ...settings.headers };
  const headers = Object.entries(given).flatMap((header) =>
    HOP_BY_HOP.has(header[0]) || header[0] === 'content-length' ? [] : header,
  );
  let over = false;
  let verdict: string | undefined = `No answer within ${settings.timeout} ms`;

  const cancel = (): void => {
    over = true;
    clearTimeout(timer);
    call.cancel();
  };
  // Deferred, because the transport may call back before it has returned, and a late timer rings before I/O.
  const finish = (): void =>
    void setImmediate(() => {
      if (over) return;
      cancel();
      done(verdict);
    });
  const timer = setTimeout(finish, settings.timeout).unref();
  const request = {
    method: 'GET',
    path: basePath + settings.path,
    headers,
    body: null,
    upgrade: undefined,
    reuse: 'none' as const,
    close: true,
  };
  const call = transport.send(target, request, {
    onReply({ status, body }) {
      verdict = isExpected(status, settings) ? undefined : `Status ${status}`;
      // Reading the body lets the connection end in good order, so the target logs no aborted request.
      if (isStream(body)) body.pipe({ data: () => true, end() {}, error() {} });
    },
    onFailure(error) {
      verdict = error.message;
      finish();
    },
    onEnd: finish,
  });
  return cancel;
}

function isExpected(status: number, { expectedStatus }: HealthSettings): boolean {
  return expectedStatus === undefined ? status < 300 : [expectedStatus].flat().includes(status);
}
