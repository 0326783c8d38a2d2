// `memory://`: a broker inside the process. URLs with the same host share one, and nothing outlasts the process.
import { BrokerError } from '../broker.js';
import type { Broker, BrokerSettings, Destination, Message, SendOptions, Subscription } from '../broker.js';
import { Calls } from './calls.js';
import { Jobs } from './jobs.js';
import { entryOf, MAX_BODY_BYTES } from './limits.js';
import { Stream } from './stream.js';

const allCalls = new Map<string, Calls>();
const allJobs = new Map<string, Jobs>();
const allStreams = new Map<string, Stream>();

export function open({ url }: BrokerSettings): Broker {
  const { host } = new URL(url);
  const key = ({ name }: Destination): string => `${host}/${name}`;
  const calls = (to: Destination) => entryOf(allCalls, key(to), () => new Calls());
  const jobs = (to: Destination) => entryOf(allJobs, key(to), () => new Jobs());
  const stream = (to: Destination) => entryOf(allStreams, key(to), () => new Stream());
  const subscriptions = new Set<Subscription>();
  let closed = false;

  /** Turns a throw into a rejection. */
  const whileOpen = <Result>(task: () => Result | Promise<Result>): Promise<Result> =>
    new Promise((resolve) => {
      if (closed) throw new BrokerError('unavailable', false, 'The connection to the broker is closed');
      resolve(task());
    });

  function track(subscription: Subscription): Subscription {
    subscriptions.add(subscription);
    return { close: () => subscription.close().then(() => void subscriptions.delete(subscription)) };
  }

  return {
    maxBodyBytes: MAX_BODY_BYTES,
    needsJson: () => false,
    call: (to, message, options) => whileOpen(() => calls(to).call(admit(message, options), options)),
    send: (to, message, options) =>
      whileOpen(() => {
        const copy = admit(message, options);
        options.onSending?.();
        if (to.mode === 'events') stream(to).publish(copy);
        else jobs(to).add(copy);
      }),
    jobStatus: (to, id) => whileOpen(() => allJobs.get(key(to))?.status(id)),
    inspect: (to) =>
      whileOpen(() => {
        if (to.mode === 'events') return { workers: stream(to).listeners, depth: undefined };
        const { workers, depth } = (to.mode === 'queue' ? jobs(to) : calls(to)).queue;
        return { workers, depth };
      }),
    serve: (to, options, handle) =>
      whileOpen(() =>
        track(
          to.mode === 'queue'
            ? jobs(to).serve(options, handle)
            : calls(to).serve(options.concurrency, handle),
        ),
      ),
    subscribe: (to, pattern, options, handle) =>
      whileOpen(() => track(stream(to).subscribe(pattern, options, handle))),
    close: () => {
      closed = true;
      // As when a connection ends, nothing waits for the handlers.
      for (const subscription of subscriptions) void subscription.close();
      subscriptions.clear();
      return Promise.resolve();
    },
  };
}

/** Gives a copy, since the sender may change its own afterwards. */
function admit(message: Message, { signal }: SendOptions): Message {
  signal.throwIfAborted();
  if (message.body.length > MAX_BODY_BYTES) {
    throw new BrokerError('too_large', false, `The embedded broker takes at most ${MAX_BODY_BYTES} bytes`);
  }
  return { ...message, headers: { ...message.headers }, body: Buffer.from(message.body) };
}
