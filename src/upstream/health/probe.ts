import type { Load } from '../../brokers/broker.js';
import { HOP_BY_HOP } from '../../core/http/headers.js';
import { isStream, type BodySink, type Reply } from '../../core/http/reply.js';
import type { Target } from '../targets/target.js';
import { now } from '../../core/time/alarm.js';
import { BACKGROUND } from '../../core/time/context.js';
import type { Transport } from '../transport/transport.js';
import type { CallListener, PendingCall, TransportError, UpstreamRequest } from '../transport/types.js';
import { CHECK_HEADERS, CHECK_PATH, CheckReply, checkRequest } from './grpc-check.js';
import type { HealthSettings } from './options.js';

/** Reading the body lets the connection end in good order, so the target logs no aborted request. */
const IGNORE_BODY: BodySink = { data: () => true, end() {}, error() {} };

const PLAIN_GET = {
  method: 'GET',
  rawHeaders: [],
  body: null,
  upgrade: undefined,
  login: undefined,
  context: BACKGROUND,
};

export type ProbeConnection = Pick<UpstreamRequest, 'reuse' | 'close'>;

export class Probe implements CallListener {
  private readonly request: UpstreamRequest;
  private readonly timer: NodeJS.Timeout;
  private call: PendingCall;
  private status: number | undefined = undefined;
  private error: TransportError | undefined = undefined;
  private load: Load | undefined = undefined;
  private check: CheckReply | undefined = undefined;
  private over = false;

  /** `done` gets why the probe failed, or nothing. */
  constructor(
    private readonly transport: Transport,
    private readonly target: Target,
    private readonly settings: HealthSettings,
    { reuse, close }: ProbeConnection,
    private readonly done: (problem: string | undefined) => void,
  ) {
    const { grpc } = settings;
    const path = target.address.basePath + (grpc === false ? settings.path : CHECK_PATH);
    const headers = probeHeaders(target, settings);
    this.request = {
      ...PLAIN_GET,
      ...(grpc !== false && { method: 'POST', body: checkRequest(grpc === true ? '' : grpc) }),
      scheduler: transport.scheduler,
      path,
      headers,
      reuse,
      close,
      deadline: now() + settings.timeout,
      timeout: settings.timeout,
    };
    this.timer = setTimeout(() => this.onEnd(), settings.timeout).unref();
    this.call = transport.send(target, this.request, this);
  }

  cancel(): void {
    this.over = true;
    clearTimeout(this.timer);
    this.call.cancel();
  }

  onReply({ status, headers, body }: Reply): void {
    this.status = status;
    if (this.settings.grpc !== false && status === 200) this.check = new CheckReply(headers);
    if (isStream(body)) body.pipe(this.check ?? IGNORE_BODY);
  }

  onLoad(load: Load): void {
    this.load = load;
  }

  onFailure(error: TransportError): void {
    if (error.kind === 'stale' && this.request.reuse !== 'none') {
      this.request.reuse = 'none';
      this.call = this.transport.send(this.target, this.request, this);
    } else {
      this.error = error;
      this.onEnd();
    }
  }

  /** Deferred, because the transport may call back before it has returned, and an overdue timer fires before pending I/O. */
  onEnd(): void {
    setImmediate(() => {
      if (this.over) return;
      this.cancel();
      this.target.load = this.load;
      this.done(this.problem());
    });
  }

  private problem(): string | undefined {
    const { status, error } = this;
    const { expectedStatus, timeout } = this.settings;
    if (status === undefined) return error?.message ?? `No answer within ${timeout} ms`;
    if (this.load) return undefined;
    if (this.settings.grpc !== false) return this.check ? this.check.problem : `Status ${status}`;
    const expected = expectedStatus === undefined ? status < 300 : [expectedStatus].flat().includes(status);
    return expected ? undefined : `Status ${status}`;
  }
}

function probeHeaders({ address }: Target, { headers: given, grpc }: HealthSettings): string[] {
  const headers = ['host', given.host ?? address.host];
  if (address.authorization && !given.authorization) headers.push('authorization', address.authorization);
  for (const name in given)
    if (name !== 'host' && name !== 'content-length' && !HOP_BY_HOP.has(name))
      headers.push(name, given[name]!);
  return grpc === false ? headers : [...headers, ...Object.entries(CHECK_HEADERS).flat()];
}
