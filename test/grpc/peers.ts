// Real gRPC servers and clients around a gateway.
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { onTestFinished } from 'vitest';
import { certificate } from '../support/certificate.js';
import { folderWith, startGateway } from '../support/gateway.js';

const files = ['probe.proto', 'health.proto'].map((name) => fileURLToPath(new URL(name, import.meta.url)));
const loaded = grpc.loadPackageDefinition(loadSync(files, { defaults: true }));
export const { Probe, Absent } = loaded.probe.v1;

/** Its `before` runs ahead of each unary answer, and may return a status to fail with. */
export async function startTarget(name = 'a', secure = false) {
  const server = new grpc.Server();
  const target = {
    url: '',
    calls: [],
    serving: { '': 1 },
    before: () => {},
    kill: () => server.forceShutdown(),
  };
  const begin = (call) => {
    target.calls.push(call);
    const [initial] = call.metadata.get('x-initial');
    if (initial) call.sendMetadata(metadata({ 'x-initial': initial }));
    const [trailing] = call.metadata.get('x-trailing-bin');
    return metadata(trailing ? { 'x-trailing-bin': trailing } : {});
  };
  const answer = (size = 0) => ({ payload: Buffer.alloc(size), from: name });
  const unary = async (call, done) => {
    const trailers = begin(call);
    const { sizes, message, wait, payload } = call.request;
    const code = (await target.before(call)) || call.request.code;
    if (wait) await sleep(wait);
    if (code) done({ code, details: message });
    else done(null, { ...answer(sizes[0]), total: payload.length }, trailers);
  };
  const spread = async (call, { sizes, wait }) => {
    for (const size of sizes) {
      if (wait) await sleep(wait);
      call.write(answer(size));
    }
  };
  server.addService(Probe.service, {
    Unary: unary,
    Write: unary,
    Collect(call, done) {
      begin(call);
      let total = 0;
      call.on('data', ({ payload }) => (total += payload.length)).on('end', () => done(null, { total }));
    },
    Spread(call) {
      begin(call);
      void spread(call, call.request).then(() => call.end());
    },
    Chat(call) {
      const trailers = begin(call);
      call.on('data', (ask) =>
        ask.code ? call.emit('error', { code: ask.code, details: ask.message }) : spread(call, ask),
      );
      call.on('end', () => call.end(trailers));
    },
  });
  server.addService(loaded.grpc.health.v1.Health.service, {
    Check: ({ request: { service } }, done) =>
      service in target.serving
        ? done(null, { status: target.serving[service] })
        : done({ code: grpc.status.NOT_FOUND }),
  });
  const credentials = secure
    ? grpc.ServerCredentials.createSsl(null, [
        { private_key: Buffer.from(certificate().key), cert_chain: Buffer.from(certificate().cert) },
      ])
    : grpc.ServerCredentials.createInsecure();
  const port = await new Promise((resolve, reject) =>
    server.bindAsync('127.0.0.1:0', credentials, (error, bound) => (error ? reject(error) : resolve(bound))),
  );
  onTestFinished(target.kill);
  target.url = `${secure ? 'https' : 'http'}://127.0.0.1:${port}`;
  return target;
}

export async function startProxy(
  targets,
  options = {},
  { secure = false, path = '/probe.v1.Probe', listen = {} } = {},
) {
  const folder = secure && folderWith(certificate());
  const gateway = await startGateway({
    version: 1,
    listen: {
      http2: true,
      ...(secure && { tls: { certFile: `${folder}/cert`, keyFile: `${folder}/key` } }),
      ...listen,
    },
    services: {
      probe: {
        targets: targets.map(({ url }) => url),
        http2: 'always',
        ...(secure && { tls: { ca: certificate().cert } }),
        ...options,
      },
    },
    routes: [{ path, service: 'probe' }],
  });
  const connect = (Client = Probe, settings = {}) => {
    const credentials = secure
      ? grpc.credentials.createSsl(Buffer.from(certificate().cert))
      : grpc.credentials.createInsecure();
    const client = new Client(`127.0.0.1:${gateway.port}`, credentials, {
      'grpc.enable_retries': 0,
      'grpc.enable_http_proxy': 0,
      ...(secure && { 'grpc.ssl_target_name_override': 'localhost' }),
      ...settings,
    });
    onTestFinished(() => client.close());
    return client;
  };
  return { gateway, connect, client: connect() };
}

export function metadata(fields) {
  const made = new grpc.Metadata();
  for (const [name, value] of Object.entries(fields)) made.set(name, value);
  return made;
}

/** A unary call's status, with its answer and its initial metadata. */
export function ask(client, request = {}, { method = 'Unary', fields = {}, deadline = Infinity } = {}) {
  return new Promise((resolve) => {
    let answer, initial;
    client[method](request, metadata(fields), { deadline }, (_error, value) => (answer = value))
      .on('metadata', (value) => (initial = value))
      .on('status', (status) => resolve({ ...status, answer, initial }));
  });
}

/** A stream's status, with the sizes of its messages. */
export function outcome(call) {
  const sizes: number[] = [];
  call.on('data', ({ payload }) => sizes.push(payload.length)).on('error', () => {});
  return new Promise((resolve) =>
    call.on('status', (status) => setImmediate(() => resolve({ ...status, sizes }))),
  );
}
