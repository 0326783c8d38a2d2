// What the user can do to a service, by key or by request.
import { createServer, type Server } from 'node:http';
import { asError } from '../../core/http/errors.js';
import { SLOW_DELAY, type Backend, type Condition } from './backend.js';
import { tell } from './terminal.js';

const ACTIONS = {
  kill: ['dead', 'is stopped'],
  slow: ['slow', `now takes ${SLOW_DELAY} ms to answer`],
  restore: ['running', 'is running normally'],
} satisfies Record<string, [Condition, string]>;

type Action = keyof typeof ACTIONS;

const KEYS: Record<string, Action | undefined> = { k: 'kill', s: 'slow', r: 'restore' };

/** Applies the action and prints the result. Never rejects. */
export async function act(action: Action, backend: Backend): Promise<{ done: boolean; text: string }> {
  const [condition, effect] = ACTIONS[action];
  const result = await backend.become(condition).then(
    () => ({ done: true, text: `${backend.name} ${effect}` }),
    (error) => ({ done: false, text: `${backend.name} cannot start: ${asError(error).message}` }),
  );
  tell('cyan', `> ${action}`, result.text);
  return result;
}

/** A letter chooses a service, and the action keys act on the chosen one. */
export function keyHandler(backends: Backend[], chosen: Backend): (key: string) => void {
  return (key) => {
    const action = KEYS[key];
    const named = backends.find(({ name }) => name[0] === key);
    if (action) void act(action, chosen);
    else if (named) tell('cyan', '> choose', `the keys now act on ${(chosen = named).name}`);
  };
}

/** `POST /<action>/<service>`. */
export function controlServer(backends: Backend[]): Server {
  const usage = `POST /{${Object.keys(ACTIONS).join(',')}}/{${backends.map(({ name }) => name).join(',')}}\n`;
  return createServer((req, res) => {
    const [, action = '', wanted] = req.url!.split('/');
    const backend = backends.find(({ name }) => name === wanted);
    res.setHeader('content-type', 'text/plain');
    if (!backend || !Object.hasOwn(ACTIONS, action)) res.writeHead(404).end(usage);
    else if (req.method !== 'POST') res.writeHead(405, { allow: 'POST' }).end(usage);
    else
      void act(action as Action, backend).then(({ done, text }) =>
        res.writeHead(done ? 200 : 500).end(`${text}\n`),
      );
  });
}
