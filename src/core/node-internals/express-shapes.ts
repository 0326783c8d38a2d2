// Express swaps the prototypes of `req` and `res`. Before V8 13 (Node 24) that gives each of them a hidden class of its
// own, so every later property access, Node's included, misses the engine's caches. Removing a property and putting it
// back makes them plain dictionaries, which share a class: 1.4 times the requests a second on Node 20 and 22.
import type { ServerResponse } from 'node:http';
import type { ProxyRequest } from '../http/request.js';

/** On later versions it costs more than it saves. */
const WORTHWHILE = parseInt(process.versions.v8) < 13;

export function shareShapes(req: ProxyRequest, res: ServerResponse): void {
  if (!WORTHWHILE || !('app' in req)) return;
  deleteAndRestore(req, 'httpVersionMajor');
  deleteAndRestore(res, 'sendDate');
}

function deleteAndRestore<Owner extends object>(owner: Owner, key: keyof Owner): void {
  const value = owner[key];
  if (Reflect.deleteProperty(owner, key)) Reflect.set(owner, key, value);
}
