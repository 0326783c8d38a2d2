// Writes server-sent events.

export const STREAM_HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-store, no-transform',
  // Or nginx holds the events back.
  'x-accel-buffering': 'no',
};

export const HEARTBEAT = Buffer.from(':\n\n');

/** `name` and `id` must be on one line. Each line of the data gets a field of its own, so none can pass for another. */
export function frame(name: string, data: Buffer | string, id?: string): Buffer {
  const lines = data.toString().replace(/\r\n?|\n/g, '\ndata: ');
  return Buffer.from(`${id === undefined ? '' : `id: ${id}\n`}event: ${name}\ndata: ${lines}\n\n`);
}

/** No event from a broker can have this name. */
export const GAP = frame('breakwater:gap', '{}');
