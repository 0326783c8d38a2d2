import { warnAboutHook } from '../core/http/hook.js';

const warned = new Set<string>();

/** A broken logger or SDK fails no request. It would throw on every one, so it is reported only once. */
export function reportOnce(what: string, cause: unknown): void {
  if (warned.has(what)) return;
  warned.add(what);
  warnAboutHook(what, cause);
}
