// What an operator can do to a running gateway. An action is plain data, so that it can be logged or passed on whole.
import { asError, GatewayError, type ErrorCode } from '../../core/http/errors.js';
import type { ServiceRegistry } from '../../registry/registry.js';

export type AdminAction =
  | { type: 'drain' | 'enable'; service: string; target: string }
  | { type: 'purge'; service: string; prefix?: string | undefined }
  | { type: 'reload' };

export type ActionResult = { ok: true; message: string } | { ok: false; error: ErrorCode; message: string };

export interface ActionHost {
  readonly registry: ServiceRegistry;
  /** Reads the config file again, and resolves with a summary. Only the command has a file. */
  readonly reloadFile: (() => Promise<string>) | undefined;
}

export const performAction = (host: ActionHost, action: AdminAction): Promise<ActionResult> =>
  resultOf(action, () => perform(host, action));

/** Every action goes through here. It never rejects. */
export async function resultOf(action: AdminAction, work: () => Promise<string>): Promise<ActionResult> {
  try {
    return { ok: true, message: await work() };
  } catch (error) {
    const code = error instanceof GatewayError ? error.code : FAILURES[action.type];
    return { ok: false, error: code, message: asError(error).message };
  }
}

const FAILURES = {
  drain: 'not_found',
  enable: 'not_found',
  purge: 'store_unavailable',
  reload: 'bad_request',
} as const;

export async function reload(reloadFile: ActionHost['reloadFile']): Promise<string> {
  if (reloadFile) return reloadFile();
  throw new GatewayError('conflict', { message: 'This gateway was not started from a config file' });
}

async function perform({ registry, reloadFile }: ActionHost, action: AdminAction): Promise<string> {
  if (action.type === 'reload') return reload(reloadFile);
  if (!registry.has(action.service))
    throw new GatewayError('not_found', { message: `There is no service ${JSON.stringify(action.service)}` });
  const proxy = registry.getProxy(action.service);
  if (action.type === 'purge') {
    await proxy.purge(action.prefix);
    return `Purged ${action.prefix ?? '/'} from the cache of ${action.service}.`;
  }
  proxy[action.type](action.target);
  if (action.type === 'enable') return `Enabled a target of ${action.service}.`;
  const warning = proxy.status().status === 'down' ? ' It now has no working target.' : '';
  return `Drained a target of ${action.service}.${warning}`;
}
