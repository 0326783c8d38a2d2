// Polls DNS. It resolves SRV targets itself, because a connection would ask the system's servers and not these.
import type { SrvRecord } from 'node:dns';
import type { TargetInput, TargetOptions } from '../../targets/options.js';
import { originOf } from '../host.js';
import { failureOf, readable } from '../replies.js';
import type { PolledSource, SourceRequest } from '../source.js';
import { Lookup } from './lookup.js';
import type { DnsSettings } from './options.js';

const MAX_PARALLEL = 32;
/** A record of weight 0 gets this fraction of the smallest other weight at its priority. */
const ZERO_SHARE = 0.01;

export class DnsSource implements PolledSource {
  /** The addresses of the last SRV targets, for when one of them cannot be resolved. */
  private known = new Map<string, string[]>();

  constructor(private readonly settings: DnsSettings) {}

  async discover(request: SourceRequest): Promise<TargetInput[]> {
    const { serviceName, protocol } = request;
    const { record, servers, port = protocol === 'https' ? 443 : 80 } = this.settings;
    try {
      // A new one each time, so that a change of the system's servers is seen.
      const lookup = new Lookup(servers, request);
      if (record === 'SRV') return await this.fromSrv(lookup, request);
      const found = await (record === 'A' ? lookup.addresses(serviceName) : lookup.ipv6(serviceName));
      return readable(
        found.map((address) => originOf(protocol, address, port)),
        request,
      );
    } catch (error) {
      throw failureOf('DNS', error);
    }
  }

  private async fromSrv(lookup: Lookup, request: SourceRequest): Promise<TargetOptions[]> {
    const records = (await lookup.services(request.serviceName))
      // A target of "." says that the service is not offered.
      .filter(({ name }) => name !== '' && name !== '.')
      // Of two records for one address, the first counts.
      .sort((a, b) => a.priority - b.priority);
    const addresses = await this.resolveAll([...new Set(records.map(({ name }) => name))], lookup, request);
    const found = records.flatMap((record) => {
      const own = addresses.get(record.name) ?? [];
      if (own.length === 0) return [undefined];
      const weight = weightOf(record, records) / own.length;
      return own.map((address) => {
        const url = originOf(request.protocol, address, record.port);
        return url === undefined ? undefined : { url, weight, priority: record.priority };
      });
    });
    return readable(found, request);
  }

  /** A name that fails to resolve keeps its last addresses, so that the others are still updated. */
  private async resolveAll(
    names: string[],
    lookup: Lookup,
    request: SourceRequest,
  ): Promise<Map<string, string[]>> {
    const addresses = new Map<string, string[]>();
    const failures: Error[] = [];
    const queue = names.values();
    const work = async (): Promise<void> => {
      for (const name of queue) {
        if (request.signal.aborted) return;
        const found = await lookup.addresses(name).catch((error: Error) => {
          failures.push(error);
          return this.known.get(name) ?? [];
        });
        addresses.set(name, found);
      }
    };
    await Promise.all(Array.from({ length: MAX_PARALLEL }, work));
    request.signal.throwIfAborted();
    if (failures.length > 0 && failures.length === names.length) throw failures[0]!;
    if (failures.length > 0) request.warn(failureOf('DNS', failures[0]).message);
    return (this.known = addresses);
  }
}

/** In DNS, weight 0 means "rarely" beside other weights and "no preference" without them. Here it would mean "never". */
function weightOf({ weight, priority }: SrvRecord, records: SrvRecord[]): number {
  if (weight > 0) return weight;
  const others = records.filter((other) => other.priority === priority && other.weight > 0);
  return others.length === 0 ? 1 : Math.min(...others.map((other) => other.weight)) * ZERO_SHARE;
}
