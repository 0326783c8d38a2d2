import { generateKeyPairSync } from 'node:crypto';
import https from 'node:https';
import type { TLSSocket } from 'node:tls';
import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { send } from '../../support/client.js';
import { listen, makeProxy, record, startProxy, startTarget } from '../../support/servers.js';

async function call(options, { name = 'localhost', server = {} } = {}) {
  const target = await listen(
    https.createServer({ ...certificate(), ...server }, (req, res) => {
      const socket = req.socket as TLSSocket & { servername };
      const client = socket.getPeerCertificate().subject?.CN;
      res.end(JSON.stringify({ host: req.headers.host.split(':')[0], sni: socket.servername, client }));
    }),
  );
  const { url, proxy } = await startProxy({ targets: [`https://${name}:${target.port}`], ...options });
  const errors = record(proxy, 'error');
  const reply = await send(url, { headers: { host: 'public.test' } });
  return reply.status === 200 ? reply.json() : { status: reply.status, code: errors[0][0].cause.code };
}

describeWith('openssl', 'an https target', () => {
  const trusted = (more = {}) => ({ tls: { ca: certificate().cert, ...more } });

  it('has its certificate checked by default', async () => {
    expect(await call({})).toEqual({ status: 502, code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
    expect(await call({ tls: { rejectUnauthorized: false } })).toMatchObject({ host: 'localhost' });
  });

  it('gets its own name as Host and SNI, and no SNI for an address', async () => {
    expect(await call(trusted())).toEqual({ host: 'localhost', sni: 'localhost' });
    const listed = trusted({ ca: [Buffer.from(certificate().cert)] });
    expect(await call(listed, { name: '127.0.0.1' })).toEqual({ host: '127.0.0.1', sni: false });
  });

  it("never gets the client's Host as SNI", async () => {
    expect(await call({ ...trusted(), preserveHostHeader: true })).toEqual({
      host: 'public.test',
      sni: 'localhost',
    });
  });

  it('is checked against servername', async () => {
    expect(await call(trusted({ servername: 'localhost' }), { name: '127.0.0.1' })).toMatchObject({
      sni: 'localhost',
    });
    expect(await call(trusted({ servername: 'other.test' }))).toEqual({
      status: 502,
      code: 'ERR_TLS_CERT_ALTNAME_INVALID',
    });
  });

  it('is shown the client certificate', async () => {
    const server = { requestCert: true, ca: certificate().cert };
    expect(await call(trusted(certificate()), { server })).toMatchObject({ client: 'localhost' });
    expect(await call(trusted(), { server })).toMatchObject({ status: 502 });
  });

  it("refuses a key that is not the certificate's, at creation", () => {
    const key = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
      type: 'pkcs8',
      format: 'pem',
    });
    expect(() =>
      makeProxy({ targets: ['https://localhost'], tls: { cert: certificate().cert, key } }),
    ).toThrow(/tls: .*mismatch/);
  });

  it('gives 502 when it speaks plain HTTP', async () => {
    const { url } = await startProxy({ targets: [(await startTarget()).url.replace('http', 'https')] });
    expect((await send(url)).json().error).toBe('upstream_unreachable');
  });
});
