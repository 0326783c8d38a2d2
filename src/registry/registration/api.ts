// The HTTP API for self-registration.
import type { IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';
import proxyAddr from 'proxy-addr';
import { clientAddress, type Trust } from '../../core/http/client.js';
import { asGatewayError, errorReply, GatewayError } from '../../core/http/errors.js';
import { warnAboutHook } from '../../core/http/hook.js';
import { jsonReply } from '../../core/http/reply.js';
import { locate, type Middleware } from '../../core/http/request.js';
import { adoptHttp2 } from '../../core/node-internals/http2-compat.js';
import { writeReply } from '../../core/http/write-reply.js';
import { block } from '../../core/options/fields.js';
import { parseBody, readBody } from './body.js';
import { checkBearer, checkSignature, SIGNATURE_LIFE, unauthorized } from './credentials.js';
import { authority } from '../../upstream/targets/address.js';
import { instanceFields, isHost } from './instance.js';
import type { RegistrationSettings } from './options.js';
import type { Registrations } from './registrations.js';
import type { Lease } from './table.js';

const ROUTE = /^\/(?:(register|heartbeat|unregister)|(list|health)|resolve\/([^/]+))\/?$/;

// Encoders in many languages write an absent field as null.
const registration = block({
  ...instanceFields,
  id: instanceFields.id.nullish(),
  host: instanceFields.host.nullish(),
  pid: instanceFields.pid.nullish(),
  meta: instanceFields.meta.nullish(),
});
const identity = block({ name: instanceFields.name, id: instanceFields.id });

function describe({ instance: { id, host, port, pid, meta }, lastSeen }: Lease): object {
  return { id, host, port, lastSeen, pid, meta };
}

export function registrationHandler(
  registrations: Registrations,
  settings: RegistrationSettings,
  trustFor: (req: IncomingMessage) => Trust | undefined,
): Middleware {
  const { ttl, hmac } = settings;
  const { table } = registrations;
  const secrets = [settings.secret].flat();
  const allowed = settings.allow && proxyAddr.compile(settings.allow);

  /** Authenticates the caller, and returns the request body. */
  async function authenticate(req: IncomingMessage, path: string): Promise<Buffer> {
    if (!hmac) {
      checkBearer(req, secrets);
      return readBody(req);
    }
    let body!: Buffer;
    const signature = await checkSignature(req, secrets, path, async () => (body = await readBody(req)));
    const first = await registrations.claim(signature, SIGNATURE_LIFE).catch((cause) => {
      throw asGatewayError(cause, 'store_unavailable');
    });
    if (!first) throw unauthorized('This signed request has been used before');
    return body;
  }

  async function register(body: Buffer, caller: string): Promise<object> {
    const { name, port, id, host: given, pid, meta } = parseBody(registration, body);
    const host = given ?? caller;
    if (!isHost(host)) {
      throw new GatewayError('bad_request', {
        message: "host: missing, and the caller's address cannot stand in for it",
      });
    }
    const instance = {
      name,
      id: id ?? authority(host, port),
      host,
      port,
      pid: pid ?? undefined,
      meta: meta ?? undefined,
    };
    return { ok: true, instance: describe(await registrations.register(instance, ttl)), ttl };
  }

  async function answer(
    req: IncomingMessage,
    [path, command, query, name]: RegExpExecArray,
  ): Promise<object> {
    const caller = clientAddress(req, trustFor(req));
    if (allowed && !allowed(caller, 0)) {
      throw new GatewayError('forbidden', { message: 'This address may not use the registration API' });
    }
    const method = command ? 'POST' : 'GET';
    if (req.method !== method) throw new GatewayError('method_not_allowed', { headers: { allow: method } });
    registrations.assertOpen();
    const body = await authenticate(req, path);

    if (command === 'register') return register(body, caller);
    if (command === 'heartbeat') {
      const lease = await registrations.heartbeat(parseBody(identity, body), ttl);
      if (!lease)
        throw new GatewayError('not_found', { message: 'The instance is not registered; register it again' });
      return { ok: true, instance: describe(lease), ttl };
    }
    if (command === 'unregister') {
      await registrations.unregister(parseBody(identity, body), ttl);
      return { ok: true };
    }
    if (query === 'list') {
      return {
        services: Object.fromEntries(table.names().map((each) => [each, table.of(each).map(describe)])),
      };
    }
    if (query === 'health') {
      if (!registrations.complete) throw new GatewayError('store_unavailable');
      return { ok: true, services: table.names().length, instances: table.leases.size };
    }
    const lease = table.next(unescape(name!));
    if (!lease) throw new GatewayError('not_found', { message: 'No instance is registered under this name' });
    return { instance: describe(lease) };
  }

  return (req, res, next) => {
    adoptHttp2(req, res);
    const route = ROUTE.exec(locate(req).path);
    if (!route) return next ? next() : writeReply(res, errorReply('not_found'));
    void answer(req, route)
      .then((value) => jsonReply(200, value))
      .catch((error) => {
        if (!(error instanceof GatewayError)) warnAboutHook('The registration API', error);
        return asGatewayError(error).toReply();
      })
      .then((reply) => res.headersSent || writeReply(res, reply));
  };
}
