import { expect, onTestFinished, vi } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';

/** A target that answers with these headers and a body that counts its requests: "1", "2" and so on. */
export function counting(headers = {}, status = 200) {
  let count = 0;
  return (req, res) => res.writeHead(status, headers).end(String(++count));
}

/** A cache in front of a target. `answer` is the target's handler, or the headers of a counting one. */
export async function startCache(answer, cache = {}, options = {}) {
  const handler = typeof answer === 'function' ? answer : counting(answer);
  const target = await startTarget((req, res, request) => {
    // Node's own Date would not follow `travel`, and its whole seconds would make ages uneven.
    res.sendDate = false;
    handler(req, res, request);
  });
  const gateway = await startProxy({ targets: [target.url], cache: { enabled: true, ...cache }, ...options });
  return { ...gateway, ...clientOf(gateway), target, seen: target.seen };
}

export function clientOf({ url, proxy }) {
  const get = (path = '/', headers = {}, more = {}) => send(url + path, { headers, ...more });
  return {
    get,
    /** Such as "HIT 1". */
    look: async (path?, headers?, more?) => brief(await get(path, headers, more)),
    inFlight: (count) => eventually(() => expect(proxy.status().inFlight).toBe(count)),
  };
}

export const brief = ({ headers, text }) => `${headers['x-cache']} ${text}`;

/** Stops the wall clock, and gives a function that moves it on by some seconds. Timers run as usual. */
export function stopClock() {
  let time = Date.now();
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => time);
  onTestFinished(() => spy.mockRestore());
  return (seconds) => void (time += seconds * 1000);
}

export const httpDate = (seconds = 0) => new Date(Date.now() + seconds * 1000).toUTCString();

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A store of a user's own, with every key in `data`. */
export function mapStore() {
  const data = new Map();
  return {
    data,
    getEntry: async (key) => data.get(key),
    setEntry: async (key, value, ttl?) => void data.set(key, Object.assign(value, { ttl })),
    deleteEntry: async (key) => void data.delete(key),
    async deleteEntries(prefix) {
      for (const key of data.keys()) if (key.startsWith(prefix)) data.delete(key);
    },
  };
}
