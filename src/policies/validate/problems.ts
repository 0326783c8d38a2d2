import { jsonReply, type Reply } from '../../core/http/reply.js';

export interface Problem {
  /** Such as `body.items.0.price` or `query.limit`. */
  path: string;
  message: string;
}

export const MAX_PROBLEMS = 20;
const MAX_TEXT = 200;

const cut = (text: string): string => (text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT - 1)}…` : text);

export function problemReply(problems: Problem[]): Reply {
  return jsonReply(400, {
    error: 'bad_request',
    message: 'The request is not valid',
    problems: problems
      .slice(0, MAX_PROBLEMS)
      .map(({ path, message }) => ({ path: cut(path), message: cut(message) })),
  });
}

/** Thrown for input that cannot be read, or that two servers could read differently. */
export class Unreadable extends Error implements Problem {
  constructor(
    readonly path: string,
    message: string,
  ) {
    super(message);
  }
}
