// The admin port's POST paths: from a request to an action, and from its result to a log line and a reply.
import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import { asGatewayError, errorReply, GatewayError } from '../../core/http/errors.js';
import { jsonReply, type Reply } from '../../core/http/reply.js';
import { block, text } from '../../core/options/fields.js';
import { parseBody, readBody } from '../../registry/registration/body.js';
import { targetLabel } from '../../upstream/targets/address.js';
import type { ActionResult, AdminAction } from './admin-actions.js';

export const ACTION_PATH = /^\/(?:reload|services\/([^/]+)\/(drain|enable|purge))$/;

const PREFIX = 'a path that starts with "/" and has no query';
const targetBody = block({ target: text() });
const purgeBody = block({
  prefix: z
    .string({ error: PREFIX })
    .regex(/^\/[^?]*$/, { error: PREFIX })
    .optional(),
});

export async function answerAction(
  req: IncomingMessage,
  path: string,
  act: (action: AdminAction) => Promise<ActionResult>,
): Promise<Reply> {
  const from = req.socket.remoteAddress;
  try {
    const action = await readAction(req, path);
    const result = await act(action);
    const outcome = result.ok ? 'done' : `failed (${result.error})`;
    console.error(`${new Date().toISOString()} admin: ${JSON.stringify(action)} from ${from}: ${outcome}`);
    return result.ok ? jsonReply(200, result) : errorReply(result.error, result.message);
  } catch (error) {
    return asGatewayError(error).toReply();
  }
}

async function readAction(req: IncomingMessage, path: string): Promise<AdminAction> {
  const [, id, type] = ACTION_PATH.exec(path)!;
  const bytes = await readBody(req);
  const body = bytes.length > 0 ? bytes : Buffer.from('{}');
  if (id === undefined) return { type: 'reload', ...parseBody(block({}), body) };
  const service = decodeId(id);
  if (type === 'purge') return { type, service, ...parseBody(purgeBody, body) };
  // The label has no credentials, so the action is safe to log.
  const target = targetLabel(parseBody(targetBody, body).target);
  if (target === undefined)
    throw new GatewayError('bad_request', { message: "target: expected a target's URL" });
  return { type: type === 'drain' ? 'drain' : 'enable', service, target };
}

function decodeId(id: string): string {
  try {
    return decodeURIComponent(id);
  } catch {
    throw new GatewayError('bad_request', { message: "The service's id is not valid percent-encoding" });
  }
}
