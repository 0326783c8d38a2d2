// The queries of one look-up. Node's resolver stops at a server that reports a failure, and cannot be told to use TCP.
import type { SrvRecord } from 'node:dns';
import { Resolver } from 'node:dns/promises';
import type { Answer } from 'dns-packet';
import type { SourceRequest } from '../source.js';
import { askOverTcp } from './tcp.js';

/** The server answered, but said nothing about the name. After a time-out, Node has already asked the others. */
const SERVER_FAULTS = new Set(['ESERVFAIL', 'EREFUSED', 'ENOTIMP', 'EFORMERR', 'EBADRESP']);
/** Consul cuts a UDP answer to this many records for a client without EDNS, and by default does not mark the cut. */
const CONSUL_UDP_LIMIT = 3;
/** Consul's domain can be changed, but not the labels before it. */
const CONSUL_NAME = /\.consul\.?$|\.(service|query)\./i;

export class Lookup {
  private readonly servers: string[];
  /** The first has every server, and each later one starts a server further down. */
  private readonly resolvers: Resolver[];

  constructor(
    servers: string[] | undefined,
    private readonly request: SourceRequest,
  ) {
    const first = this.resolverFor(servers);
    this.servers = first.getServers();
    this.resolvers = [first];
    request.signal.addEventListener('abort', () => this.resolvers.forEach((resolver) => resolver.cancel()));
  }

  services(name: string): Promise<SrvRecord[]> {
    return this.records(
      name,
      'SRV',
      (resolver) => resolver.resolveSrv(name),
      (answer) => {
        if (answer.type !== 'SRV') return [];
        const { target, port, priority = 0, weight = 0 } = answer.data;
        return [{ name: target, port, priority, weight }];
      },
    ).catch(noRecords);
  }

  /** One family only, or a host that has both would count twice. */
  addresses(name: string): Promise<string[]> {
    return this.records(
      name,
      'A',
      (resolver) => resolver.resolve4(name),
      (answer) => (answer.type === 'A' ? [answer.data] : []),
    )
      .catch((error: NodeJS.ErrnoException) => (error.code === 'ENODATA' ? [] : Promise.reject(error)))
      .then((found) => (found.length > 0 ? found : this.ipv6(name)))
      .catch(noRecords);
  }

  ipv6(name: string): Promise<string[]> {
    return this.records(
      name,
      'AAAA',
      (resolver) => resolver.resolve6(name),
      (answer) => (answer.type === 'AAAA' ? [answer.data] : []),
    ).catch(noRecords);
  }

  private async records<Item>(
    name: string,
    type: 'SRV' | 'A' | 'AAAA',
    query: (resolver: Resolver) => Promise<Item[]>,
    read: (answer: Answer) => Item[],
  ): Promise<Item[]> {
    const found = await this.askInTurn(query);
    const { serviceName, signal, timeout } = this.request;
    // Consul also cuts by size, with or without EDNS, so no number of records proves that an answer is whole.
    if (name !== serviceName || !CONSUL_NAME.test(name)) return found;
    for (const server of this.servers) {
      const limits = { signal, timeout: timeout / 4 / this.servers.length };
      const answers = await askOverTcp(server, { name, type }, limits).catch(() => []);
      const all = answers.flatMap(read);
      if (all.length > 0) return all;
    }
    if (found.length === CONSUL_UDP_LIMIT)
      this.request.warn(
        `DNS: ${name} may have more than the three records that Consul gives over UDP, and TCP gave none; ` +
          'open the TCP port, or use discovery type "consul"',
      );
    return found;
  }

  private async askInTurn<Result>(query: (resolver: Resolver) => Promise<Result>): Promise<Result> {
    for (let index = 0; ; index++) {
      this.request.signal.throwIfAborted();
      try {
        return await query((this.resolvers[index] ??= this.resolverFor(this.servers.slice(index))));
      } catch (error) {
        const { code = '' } = error as NodeJS.ErrnoException;
        if (!SERVER_FAULTS.has(code) || index + 1 >= this.servers.length) throw error;
      }
    }
  }

  private resolverFor(servers: string[] | undefined): Resolver {
    // A lost packet must not use up `timeout`.
    const resolver = new Resolver({ timeout: Math.ceil(Math.min(this.request.timeout / 8, 1000)), tries: 2 });
    if (servers) resolver.setServers(servers);
    return resolver;
  }
}

/** ENOTFOUND and ENODATA mean that there are no records. Any other error is a failed look-up. */
function noRecords(error: NodeJS.ErrnoException): never[] {
  if (error.code === 'ENOTFOUND' || error.code === 'ENODATA') return [];
  throw error;
}
