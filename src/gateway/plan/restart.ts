import type { OptionProblem } from '../../core/options/check.js';
import type { Plan } from './plan.js';

/** The changes that a reload cannot make. */
export function needRestart(before: Plan, after: Plan): OptionProblem[] {
  if (before.workers !== after.workers)
    return [
      { path: ['workers'], message: 'a reload cannot change their number; restart the gateway for that' },
    ];
  if (before.listeners.length !== after.listeners.length)
    return [
      { path: ['listen'], message: 'a reload cannot add or remove a listener; restart the gateway for that' },
    ];
  const changed = after.listeners.flatMap(({ host, port, tls, path }, index) => {
    const old = before.listeners[index]!;
    const differs = { host: host !== old.host, port: port !== old.port, tls: !tls !== !old.tls };
    return Object.entries(differs).flatMap(([name, moved]) => (moved ? [[...path, name]] : []));
  });
  if (before.admin?.host !== after.admin?.host || before.admin?.port !== after.admin?.port)
    changed.push(['admin']);
  const message = 'a reload cannot move a port or turn TLS on or off; restart the gateway for that';
  return changed.map((path) => ({ path, message }));
}
