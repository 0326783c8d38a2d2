import { acceptedCodings, varyByCoding, type Coding } from '../../core/http/accept-encoding.js';
import { parseContentType } from '../../core/http/content-type.js';
import type { Stage } from '../../core/http/exchange.js';
import { isGrpc } from '../../core/http/grpc.js';
import { headerText, headerTokens, type HeaderMap } from '../../core/http/headers.js';
import { isStream, takeArrivedBody, type Reply } from '../../core/http/reply.js';
import type { PolicyContext } from '../../core/policy/context.js';
import { compressWhole, hasRoom, OFFERED, openCompressor } from './codecs.js';
import { CompressedBody, OUTDATED } from './compressed-body.js';
import { Copies } from './copies.js';
import { markTag, tagHeld, unmarkConditions } from './entity-tags.js';
import type { CompressSettings } from './options.js';

const LEFT_ALONE = new Set([101, 204, 205, 206]);

export function compressStage(settings: CompressSettings, context: PolicyContext): Stage {
  const { minBytes, maxCacheBytes } = settings;
  const types = typePattern(settings.types);
  const copies =
    maxCacheBytes > 0
      ? context.keep('compressed', maxCacheBytes, () => new Copies(maxCacheBytes))
      : undefined;

  const qualifies = ({ status, headers }: Reply): boolean =>
    !LEFT_ALONE.has(status) &&
    headers['content-encoding'] === undefined &&
    headers['content-range'] === undefined &&
    Number(headers['content-length'] ?? Infinity) >= minBytes &&
    types.test(parseContentType(headers['content-type']).type) &&
    !isGrpc(headers) &&
    !forbidsChange(headers['cache-control']);

  return (next) => async (exchange) => {
    // Read now, since later stages may change the request.
    const { headers: asked, method } = exchange;
    const wantsPlain = asked.range !== undefined || forbidsChange(asked['cache-control']);
    const accepts = wantsPlain ? undefined : headerText(asked['accept-encoding']);
    const held = headerText(asked['if-none-match']);
    unmarkConditions(asked);

    const reply = await next(exchange);
    const { headers } = reply;
    if (reply.status !== 304 && !qualifies(reply)) return reply;
    // A 304 does not tell its type, so it is taken to vary.
    headers.vary = varyByCoding(headerText(headers.vary));
    const codings = acceptedCodings(accepts, OFFERED);
    if (reply.status === 304) {
      if (held && typeof headers.etag === 'string') headers.etag = tagHeld(headers.etag, held, codings);
      return reply;
    }
    const [coding] = codings;
    if (!coding) return reply;
    if (method === 'HEAD') return encoded(reply, coding);

    const body = takeArrivedBody(reply);
    if (isStream(body)) {
      if (!hasRoom()) return reply;
      reply.body = new CompressedBody(body, openCompressor(coding));
      return encoded(reply, coding);
    }
    if (body === null || body.length < minBytes) return reply;
    const fromCache = exchange.cache === 'HIT' || exchange.cache === 'STALE';
    const bytes = await (copies && fromCache
      ? copies.of(coding, body)
      : hasRoom() && compressWhole(coding, body));
    if (!bytes) return reply;
    reply.body = bytes;
    encoded(reply, coding).headers['content-length'] = String(bytes.length);
    return reply;
  };
}

function encoded(reply: Reply, coding: Coding): Reply {
  const { headers } = reply;
  for (const name of OUTDATED) delete headers[name];
  headers['content-encoding'] = coding;
  if (headers.etag !== undefined) headers.etag = markTag(headerText(headers.etag)!, coding);
  return reply;
}

function forbidsChange(cacheControl: HeaderMap[string] | undefined): boolean {
  return cacheControl !== undefined && headerTokens(cacheControl).includes('no-transform');
}

function typePattern(types: readonly string[]): RegExp {
  const patterns = types.map((type) => type.replace(/[.+]/g, '\\$&').replace(/\*+/g, '[^/]*'));
  return new RegExp(`^(?:${patterns.join('|')})$`, 'i');
}
