// What a route asks of a request's headers, query and cookies.
import type { IncomingHttpHeaders } from 'node:http';
import { headerText } from '../../core/http/headers.js';

export type Wanted = Record<string, string | { present: boolean }>;

export interface Condition {
  readonly source: 'header' | 'query' | 'cookie';
  readonly name: string;
  /** A value, or whether there must be one. */
  readonly wanted: string | boolean;
}

export function conditionsOf(route: {
  headers: Wanted;
  query?: Wanted | undefined;
  cookies?: Wanted | undefined;
}): Condition[] {
  const list = (source: Condition['source'], given: Wanted = {}): Condition[] =>
    Object.entries(given).map(([name, wanted]) => ({
      source,
      name: source === 'header' ? name.toLowerCase() : name,
      wanted: typeof wanted === 'string' ? wanted : wanted.present,
    }));
  return [...list('header', route.headers), ...list('query', route.query), ...list('cookie', route.cookies)];
}

export function holds(
  { source, name, wanted }: Condition,
  headers: IncomingHttpHeaders,
  query: string,
): boolean {
  let value: string | undefined;
  if (source === 'query') value = queryValue(query, name);
  else if (source === 'cookie') value = cookieValue(headers, name);
  else if (Object.hasOwn(headers, name)) value = headerText(headers[name]);
  return typeof wanted === 'boolean' ? wanted === (value !== undefined) : wanted === value;
}

// Many routes may ask about one request's query, so the last one stays parsed.
let parsed = { query: '', params: new URLSearchParams() };

function queryValue(query: string, name: string): string | undefined {
  if (query !== parsed.query) parsed = { query, params: new URLSearchParams(query.split('#', 1)[0]) };
  return parsed.params.get(name) ?? undefined;
}

/** The first cookie of that name, without its quotes. */
export function cookieValue(headers: IncomingHttpHeaders, name: string): string | undefined {
  for (const pair of headerText(headers.cookie)?.split(';') ?? []) {
    const equals = pair.indexOf('=');
    if (equals < 0 || pair.slice(0, equals).trim() !== name) continue;
    return pair
      .slice(equals + 1)
      .trim()
      .replace(/^"(.*)"$/, '$1');
  }
  return undefined;
}
