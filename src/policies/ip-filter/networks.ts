import { BlockList, isIP, SocketAddress } from 'node:net';

export interface Network {
  address: string;
  family: 'ipv4' | 'ipv6';
  bits: number;
}

const MAPPED = /^::ffff:(\d+\.\d+\.\d+\.\d+)$/;
const MAPPED_BITS = 96;

/** Reads an address or a CIDR range. An IPv4-mapped one, however it is spelled, comes back as IPv4. */
export function parseNetwork(text: string): Network | undefined {
  const [, address = '', prefix] = /^([^/%]+)(?:%[^/]+)?(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const version = isIP(address);
  const width = version === 4 ? 32 : 128;
  const bits = Number(prefix ?? width);
  if (version === 0 || bits > width) return undefined;
  if (version === 4) return { address, family: 'ipv4', bits };
  const mapped = MAPPED.exec(new SocketAddress({ address, family: 'ipv6' }).address);
  return mapped && bits >= MAPPED_BITS
    ? { address: mapped[1]!, family: 'ipv4', bits: bits - MAPPED_BITS }
    : { address, family: 'ipv6', bits };
}

/** The ranges must have been checked. Each family has its own list, or `::/0` would hold all of IPv4 too. */
export function anyNetworkOf(ranges: readonly string[]): (client: Network) => boolean {
  const lists = { ipv4: new BlockList(), ipv6: new BlockList() };
  for (const range of ranges) {
    const { address, family, bits } = parseNetwork(range)!;
    lists[family].addSubnet(address, bits, family);
  }
  return ({ address, family }) => lists[family].check(address, family);
}
