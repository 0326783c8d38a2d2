import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { describeWith, tempFolder } from '../support/binaries.js';
import { send } from '../support/client.js';
import { startGateway } from './gateway.js';
import { startNginx } from './nginx-server.js';

const TEXT = Array.from({ length: 100_000 }, (_, line) => `line ${line}\n`).join('');
const GZIP = { 'accept-encoding': 'gzip' };

async function behindGateway(options?) {
  const folder = tempFolder();
  mkdirSync(join(folder, 'html/folder'), { recursive: true });
  writeFileSync(join(folder, 'html/file.txt'), TEXT);
  const origin = await startNginx({
    folder,
    http: 'gzip on; gzip_types text/plain; gzip_vary on;',
    server: 'root html;',
  });
  const { url } = await startGateway([origin], options);
  return { url, file: `${url}/file.txt`, direct: `${origin}/file.txt` };
}

describeWith('nginx', 'a file that nginx serves', () => {
  it('arrives whole, and gives 304 for its ETag', async () => {
    const { file } = await behindGateway();
    const whole = await send(file);
    expect(whole.text === TEXT).toBe(true);
    expect(whole.headers).toMatchObject({ 'content-length': `${TEXT.length}`, 'accept-ranges': 'bytes' });
    const again = await send(file, { headers: { 'if-none-match': whole.headers.etag } });
    expect(again).toMatchObject({ status: 304, text: '' });
  });

  it('answers one range, several, and one that is out of bounds', async () => {
    const { file } = await behindGateway();
    const range = (bytes) => send(file, { headers: { range: `bytes=${bytes}` } });
    expect(await range('1000-1999')).toMatchObject({
      status: 206,
      headers: { 'content-range': `bytes 1000-1999/${TEXT.length}`, 'content-length': '1000' },
      text: TEXT.slice(1000, 2000),
    });
    const several = await range('0-5,-11');
    expect(several.headers['content-type']).toMatch(/^multipart\/byteranges/);
    expect(several.text).toMatch(/\r\nline 0\r\n.*\r\nline 99999\n\r\n/s);
    expect((await range('99999999-')).status).toBe(416);
  });

  it('keeps the very bytes that nginx compressed', async () => {
    const { file, direct } = await behindGateway();
    const { headers, body } = await send(file, { headers: GZIP });
    expect(headers).toMatchObject({ 'content-encoding': 'gzip', vary: 'Accept-Encoding' });
    expect(body.equals((await send(direct, { headers: GZIP })).body)).toBe(true);
    expect(gunzipSync(body).toString() === TEXT).toBe(true);
  });

  it('is decompressed for a response hook', async () => {
    const { file } = await behindGateway({
      transform: { response: ({ body }) => ({ body: body.slice(-11) }) },
    });
    const { headers, body } = await send(file, { headers: GZIP });
    expect(String(headers['content-encoding'] ? gunzipSync(body) : body)).toBe('line 99999\n');
  });

  it("redirects a folder to the gateway's address", async () => {
    const { url } = await behindGateway();
    expect(await send(`${url}/folder`)).toMatchObject({
      status: 301,
      headers: { location: `${url}/folder/` },
    });
  });
});
