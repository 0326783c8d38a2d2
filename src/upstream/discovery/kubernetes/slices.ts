// From a Service's EndpointSlices to its targets, by kube-proxy's rules.
import { z } from 'zod';
import { originOf } from '../host.js';
import { readable } from '../replies.js';
import type { SourceRequest } from '../source.js';
import type { KubernetesSettings } from './options.js';

/** `appProtocol` is an IANA service name, which has no case, or one of Kubernetes' own. */
const TLS_PROTOCOLS = new Set(['https', 'wss', 'kubernetes.io/wss']);

const flag = z.boolean().nullish();
const name = z.string().nullish();

/** A Service with no pods keeps a slice whose lists are null. */
export const slice = z.object({
  metadata: z.object({ name: z.string(), resourceVersion: name }),
  addressType: z.string(),
  endpoints: z
    .array(
      z.object({
        addresses: z.array(z.string()).nullish(),
        conditions: z.object({ ready: flag, serving: flag, terminating: flag }).nullish(),
      }),
    )
    .nullish(),
  ports: z.array(z.object({ name, port: z.number().nullish(), protocol: name, appProtocol: name })).nullish(),
});

export type Slice = z.output<typeof slice>;
type Conditions = NonNullable<NonNullable<Slice['endpoints']>[number]['conditions']>;

const isReady = ({ ready }: Conditions): boolean => ready ?? true;
const isDraining = ({ serving, terminating }: Conditions): boolean =>
  (serving ?? true) && terminating === true;

export function targetsOf(
  all: Iterable<Slice>,
  settings: KubernetesSettings,
  request: SourceRequest,
): string[] {
  const families = settings.addressType ? [settings.addressType] : ['IPv4', 'IPv6'];
  const slices = [...all].filter(
    ({ addressType, endpoints }) => families.includes(addressType) && endpoints?.length,
  );
  if (slices.length === 0) return [];
  const portName = choosePort(slices, settings.portName, request.protocol);
  // Pods that are shutting down serve only when no other can.
  for (const wanted of [isReady, isDraining]) {
    // A dual-stack Service lists each pod once per family.
    for (const family of families) {
      const found = slices
        .filter(({ addressType }) => addressType === family)
        .flatMap((own) => originsOf(own, portName, wanted, request.protocol));
      // While it moves, an endpoint can be in two slices.
      if (found.length > 0) return [...new Set(readable(found, request))];
    }
  }
  return [];
}

function originsOf(
  own: Slice,
  portName: string,
  wanted: (conditions: Conditions) => boolean,
  protocol: string,
): (string | undefined)[] {
  // The number behind a name can differ from slice to slice.
  const port = tcpPorts(own).find(({ name }) => (name ?? '') === portName);
  if (!port) return [];
  const scheme = TLS_PROTOCOLS.has(port.appProtocol?.toLowerCase() ?? '') ? 'https' : protocol;
  return own
    .endpoints!.filter(({ conditions }) => wanted(conditions ?? {}))
    .map(({ addresses }) => originOf(scheme, addresses?.[0], port.port));
}

function tcpPorts({ ports }: Slice): NonNullable<Slice['ports']> {
  return (ports ?? []).filter(({ port, protocol }) => port && (protocol ?? 'TCP') === 'TCP');
}

function choosePort(slices: Slice[], asked: string | undefined, protocol: string): string {
  const names = [...new Set(slices.flatMap(tcpPorts).map(({ name }) => name ?? ''))];
  const chosen = asked ?? (names.length === 1 ? names[0]! : protocol);
  if (names.includes(chosen)) return chosen;
  if (names.length === 0) throw new Error('the Service has no TCP port');
  const choices = names.map((name) => JSON.stringify(name)).join(', ');
  throw new Error(`the Service's TCP ports are named ${choices}; kubernetes.portName must say which to use`);
}
