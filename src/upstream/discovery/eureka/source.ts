// Polls Eureka, which has no watch. It stays with a server that works, and moves on from one that does not.
import { now } from '../../../core/time/alarm.js';
import { parseTargetUrl, type Address } from '../../targets/address.js';
import { originOf } from '../host.js';
import { get, readText } from '../http.js';
import { failureOf, parseReply, statusError } from '../replies.js';
import type { PolledSource, SourceRequest } from '../source.js';
import { instancesNamed, instancesOf, targetsOf } from './instances.js';
import { serverUrls, type EurekaSettings } from './options.js';

const MAX_TRIES = 3;
/** A restarted server lists no instances until their next heartbeat (30 s), and caches that for 30 s more. */
const EMPTY_ANSWERS_AFTER_OUTAGE = 3;
const RESOURCES = { app: 'apps', vip: 'vips', secureVip: 'svips' };

export class EurekaSource implements PolledSource {
  private readonly servers: Address[];
  private current = 0;
  private last: string[] = [];
  /** How many more empty answers to ignore, because the server may have just restarted. */
  private emptyAnswersToIgnore = 0;

  constructor(private readonly settings: EurekaSettings) {
    const { urls, host = '127.0.0.1', port = 8761, tls } = settings;
    this.servers = serverUrls(urls ?? originOf(tls ? 'https' : 'http', host, port)!).map((url) =>
      parseTargetUrl(url)!,
    );
  }

  async discover(request: SourceRequest): Promise<string[]> {
    const tries = Math.min(this.servers.length, MAX_TRIES);
    const failures: Error[] = [];
    while (failures.length < tries && !request.signal.aborted) {
      const server = this.servers[this.current]!;
      try {
        return this.accept(await this.ask(server, request, request.timeout / tries), request);
      } catch (error) {
        failures.push(failureOf(`Eureka at ${server.origin}`, error, secretsOf(server)));
        this.current = (this.current + 1) % this.servers.length;
        this.emptyAnswersToIgnore = EMPTY_ANSWERS_AFTER_OUTAGE;
      }
    }
    throw failures.length === 1 ? failures[0]! : new Error(failures.map(({ message }) => message).join('; '));
  }

  private accept(instances: unknown[], request: SourceRequest): string[] {
    if (instances.length === 0 && this.last.length > 0 && this.emptyAnswersToIgnore > 0) {
      this.emptyAnswersToIgnore--;
      request.warn(
        'Eureka does not know the service, but may have just restarted; the last list stays for now',
      );
      return this.last;
    }
    this.last = targetsOf(instances, this.settings.preferIpAddress, request);
    this.emptyAnswersToIgnore = 0;
    return this.last;
  }

  private async ask(
    server: Address,
    { serviceName, signal }: SourceRequest,
    timeout: number,
  ): Promise<unknown[]> {
    const { servicePath, lookup, tls } = this.settings;
    // Other Eureka clients take a path that ends in "/apps/".
    const base = (server.basePath || servicePath).replace(/(\/apps)?\/*$/, '');
    const { authorization } = server;
    // Without these the reply is XML, or Netflix's server refuses.
    const headers = {
      accept: 'application/json',
      'accept-encoding': 'gzip',
      ...(authorization && { authorization }),
    };
    const deadline = now() + timeout;
    const read = async (resource: string, timeout: number) => {
      const res = await get({ server, tls, path: `${base}/${resource}`, headers, signal, timeout });
      return { status: res.statusCode, text: await readText(res) };
    };
    const { status, text } = await read(`${RESOURCES[lookup]}/${encodeURIComponent(serviceName)}`, timeout);
    if (status === 200) return instancesOf(parseReply(text), lookup);
    if (status !== 404) throw statusError(status, text);
    if (text === '') return [];
    // Spring Boot gives an unknown application the same error page as a wrong path. Only the right path has a list.
    const all = await read('apps', Math.max(deadline - now(), 1));
    if (all.status !== 200) throw statusError(all.status, all.text);
    const named = instancesNamed(parseReply(all.text), serviceName);
    return lookup === 'app' ? named : [];
  }
}

function secretsOf({ authorization }: Address): string[] {
  if (!authorization) return [];
  const encoded = authorization.slice('Basic '.length);
  const pair = Buffer.from(encoded, 'base64').toString();
  return [encoded, pair.slice(pair.indexOf(':') + 1)];
}
