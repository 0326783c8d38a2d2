// One fetch from the target, from its request to its entry. It goes on for as long as anyone wants it.
import { NO_BYTES } from '../../core/http/no-bytes.js';
import { asGatewayError, type GatewayError } from '../../core/http/errors.js';
import type { AbortListener, Exchange, Handler } from '../../core/http/exchange.js';
import { discard, isStream, type Reply } from '../../core/http/reply.js';
import { now, type Alarm } from '../../core/time/alarm.js';
import type { Entries, Found } from './entries.js';
import { Entry, ownCopy, type EntryHead } from './entry.js';
import { NO_DIRECTIVES } from './directives.js';
import type { Fills, LiveFill } from './fills.js';
import type { CacheSettings } from './options.js';
import { Recording, type RecordingOwner } from './recording.js';
import type { CacheRequest } from './request.js';
import { coversFailure, isFailure, judge } from './reuse.js';
import { assess } from './storable.js';
import { askForAll, creditLeader, fetchUpstream, type Fetched } from './upstream.js';
import { clientHas, notModified, updatedHeaders } from './validation.js';
import type { OtherWorkers } from './workers.js';
import { Waiters, type WaitersOwner } from './waiters.js';

/** These statuses say nothing about the resource, so its old entry is kept. */
const INCONCLUSIVE = new Set([206, 304, 400, 408, 412, 416, 429, 431]);

export interface FillHost {
  readonly workers: OtherWorkers | undefined;
  readonly settings: CacheSettings;
  readonly entries: Entries;
  readonly fills: Fills;
}

/** `solo` asks just what its client asked. `shared` takes waiters. `refresh` does too, and has no client. */
export type FillRole = 'solo' | 'shared' | 'refresh';

export interface Filled {
  reply: Reply;
  /** What to answer with, when the reply was a 304 for the cache. */
  entry?: Entry;
  storing?: boolean;
}

export class Fill implements LiveFill, AbortListener, RecordingOwner, WaitersOwner {
  readonly waiters: Waiters;
  spoiled = false;

  private readonly fork: Exchange;
  private leader: { resolve(filled: Filled): void; reject(error: GatewayError): void } | undefined =
    undefined;
  private reading = false;
  /** Whether it is worth finishing with no client. */
  private background: boolean;
  private head: EntryHead | undefined = undefined;
  private recording: Recording | undefined = undefined;
  private deadline: Alarm | undefined = undefined;

  constructor(
    private readonly host: FillHost,
    readonly request: CacheRequest,
    private readonly found: Found,
    private readonly likeness: string,
    private readonly role: FillRole,
  ) {
    this.waiters = new Waiters(this, request.exchange.scheduler);
    this.fork = request.exchange.fork();
    this.background = role === 'refresh';
    if (this.background) askForAll(this.fork);
    host.fills.add(this, role === 'solo' ? undefined : likeness, found);
  }

  get unattended(): boolean {
    return !this.leader && !this.reading && this.waiters.size === 0;
  }

  /** Starts it for the client whose request it is. */
  lead(next: Handler): Promise<Filled> {
    return new Promise((resolve, reject) => {
      this.leader = { resolve, reject };
      this.fork.interimTo = this.request.exchange.interimTo;
      this.request.exchange.watch(this);
      this.start(next);
    });
  }

  start(next: Handler): void {
    fetchUpstream(next, this.fork, this.found.entry, this.role !== 'solo')
      .then((fetched) => this.onFetched(fetched))
      .catch((error) => {
        this.takeLeader()?.reject(asGatewayError(error));
        this.end('failed');
      })
      .finally(() => this.fork.abandon());
  }

  abort(error: GatewayError): void {
    // The error is passed on, so that a time-out counts against the target.
    this.fork.abort(error);
    this.recording?.giveUp();
    this.end('failed');
  }

  onAbort(error: GatewayError): void {
    this.takeLeader()?.reject(error);
    this.onWaiterLeft(error);
  }

  onWaiterLeft(error: GatewayError): void {
    if (this.unattended && !this.background) this.abort(error);
  }

  onWaitersGaveUp(): void {
    this.host.fills.learn(this.likeness, false);
    this.dropIfUnwanted();
  }

  onTooLarge(): void {
    this.host.fills.learn(this.likeness, false);
  }

  onReaderLeft(): void {
    this.reading = false;
    this.dropIfUnwanted();
  }

  onProgress(): void {
    this.waiters.onProgress();
  }

  onRecorded(body: Buffer | undefined): void {
    this.deadline?.clear();
    if (body) this.store(new Entry(this.head!, body));
    else this.end('alone');
  }

  private onFetched({ reply, confirmed, conditionsHeld, delay }: Fetched): void {
    const { request, fork } = this;
    const { settings, entries } = this.host;
    if (fork.aborted) {
      discard(reply);
      throw fork.aborted;
    }
    if (confirmed) {
      const { status, reason, headers, spellings } = confirmed.head;
      const updated = { status, reason, spellings, headers: updatedHeaders(headers, reply.headers) };
      const { head, storable } = assess(updated, request, settings, delay);
      const entry = new Entry(head, confirmed.body);
      if (this.admit(head, storable)) this.store(entry);
      return this.takeLeader()?.resolve({ reply, entry });
    }

    const { head, storable } = assess(reply, request, settings, delay);
    const whole = isStream(reply.body) ? reply.body.whole() : undefined;
    if (whole) reply.body = whole;
    const fits = !((whole?.length ?? Number(reply.headers['content-length'])) > this.maxBytes);
    const admitted = this.admit(head, storable && fits && fork.method !== 'HEAD');
    const has = conditionsHeld && clientHas(request.exchange.headers, reply.status, reply.headers);
    this.reading = this.leader !== undefined && !has;
    this.background ||= has;
    if (admitted) this.record(reply);
    if (!this.reading) discard(reply);
    const storing = admitted && !this.spoiled && entries.accepts(this.found);
    this.takeLeader()?.resolve({ reply: has ? notModified(reply.headers, reply.spellings) : reply, storing });
  }

  /** Tells the waiters and the old entry what has come. Unless it is to be stored, that ends the fill. */
  private admit(head: EntryHead, storable: boolean): boolean {
    const { request, found, likeness } = this;
    const { fills, entries } = this.host;
    const time = Date.now();
    const covered =
      isFailure(head.status) && found.entry && coversFailure(found.entry.head, request.directives, time);
    if (storable && !covered) {
      this.waiters.expect((this.head = head));
      return true;
    }
    if (head.status < 500 && !INCONCLUSIVE.has(head.status) && this.fork.method !== 'HEAD') {
      fills.learn(likeness, false);
      // A reply to one user's credentials must not remove the shared entry.
      if (found.entry && !request.personal && !this.spoiled) entries.remove(request, found);
    }
    this.end(isFailure(head.status) ? 'failed' : 'alone');
    return false;
  }

  private record(reply: Reply): void {
    if (!isStream(reply.body)) return this.onRecorded(ownCopy(reply.body ?? NO_BYTES));
    const length = Number(reply.headers['content-length']);
    const recording = new Recording(reply.body, length || this.maxBytes, this.host.fills, this);
    reply.body = this.recording = recording;
    // An endless body must not keep its copy, or a refresh its connection, for ever.
    (this.deadline = this.fork.scheduler.alarm({ onAlarm: () => recording.giveUp() })).set(
      now() + this.fork.timeout,
    );
    this.waiters.awaitBody(length > 0);
    recording.start();
  }

  private store(entry: Entry): void {
    this.host.fills.learn(this.likeness, judge(entry.head, NO_DIRECTIVES, Date.now()) !== undefined);
    this.waiters.deliver(entry);
    const saving = this.spoiled ? undefined : this.host.entries.save(this.request, this.found, entry);
    if (saving) void saving.then(() => this.end('alone'));
    else this.end('alone');
  }

  private end(release: 'alone' | 'failed'): void {
    this.host.fills.remove(this);
    this.waiters.dismiss(release);
  }

  private dropIfUnwanted(): void {
    if (this.unattended && !this.background) this.recording?.giveUp();
  }

  private takeLeader(): Fill['leader'] {
    const { leader } = this;
    if (!leader) return undefined;
    const { exchange } = this.request;
    this.leader = this.fork.interimTo = undefined;
    exchange.unwatch(this);
    exchange.stopClock();
    creditLeader(exchange, this.fork);
    return leader;
  }

  private get maxBytes(): number {
    const { maxEntryBytes, maxBytes } = this.host.settings;
    return Math.min(maxEntryBytes, maxBytes);
  }
}
