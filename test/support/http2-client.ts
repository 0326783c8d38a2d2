import http2 from 'node:http2';
import { onTestFinished } from 'vitest';

/** One HTTP/2 connection. `open` gives a stream whose `result` says how it ended; `ask` sends a whole request. */
export function connectHttp2(url, options?) {
  const session = http2.connect(url, options).on('error', () => {});
  onTestFinished(() => session.destroy());
  const open = (headers = {}, streamOptions?) => {
    const stream = session.request(headers, streamOptions).on('error', () => {});
    const chunks = [];
    let head;
    stream.on('response', (given) => (head = given)).on('data', (chunk) => chunks.push(chunk));
    const result = new Promise((resolve) =>
      stream.on('close', () => {
        const body = Buffer.concat(chunks);
        resolve({ status: head?.[':status'], headers: head, body, text: `${body}`, reset: stream.rstCode });
      }),
    );
    return Object.assign(stream, { result });
  };
  const ask = (path = '/', headers = {}, body?) => {
    const method = body === undefined ? 'GET' : 'POST';
    const stream = open({ ':path': path, ':method': method, ...headers }, { endStream: body === undefined });
    if (body !== undefined) stream.end(body);
    return stream.result;
  };
  return { session, open, ask };
}
