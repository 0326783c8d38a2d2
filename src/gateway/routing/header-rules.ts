import type { IncomingMessage, OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { isUpgrade } from '../../proxy/entrances/upgrade/handle-upgrades.js';
import type { HeaderRuleSettings } from './options.js';

type Params = ReadonlyMap<string, string> | undefined;
export type Head = OutgoingHttpHeaders | OutgoingHttpHeader[];

const fill = (value: string, params: Params): string =>
  params ? value.replace(/\{(\w+)\}/g, (whole, name: string) => params.get(name) ?? whole) : value;

export function applyRequestRules(
  { set, remove }: HeaderRuleSettings,
  req: IncomingMessage,
  params: Params,
): void {
  const { headers } = req;
  for (const name of remove) if (name in headers) delete headers[name];
  for (const name in set) {
    // Drop the raw header too, or a rule's value equal to the client's would count as client-sent and be replaced.
    if (name in headers) {
      req.rawHeaders = req.rawHeaders.filter((_, at, raw) => raw[at - (at % 2)]!.toLowerCase() !== name);
    }
    headers[name] = fill(set[name]!, params);
  }
}

/** The rules apply as the head is written, whoever writes it. */
export function applyResponseRules(
  { set, remove }: HeaderRuleSettings,
  res: ServerResponse,
  params: Params,
): void {
  const apply = (): void => {
    for (const name of remove) res.removeHeader(name);
    for (const name in set) res.setHeader(name, fill(set[name]!, params));
  };
  // A 101 goes straight to the socket, with the headers that the response has by then.
  if (isUpgrade(res.req)) apply();
  const writeHead = res.writeHead.bind(res);
  res.writeHead = (status: number, second?: string | Head, third?: Head) => {
    setHead(res, second, third);
    apply();
    return typeof second === 'string' ? writeHead(status, second) : writeHead(status);
  };
}

/** Sets the headers among the arguments of `writeHead`. */
export function setHead(res: ServerResponse, second?: string | Head, third?: Head): void {
  const head = typeof second === 'string' ? third : (second ?? third);
  if (Array.isArray(head)) setList(res, head.flat(Array.isArray(head[0]) ? 1 : 0));
  else for (const name in head) if (head[name] !== undefined) res.setHeader(name, head[name]);
}

/** Names and values in turn. */
function setList(res: ServerResponse, list: OutgoingHttpHeader[]): void {
  for (let at = 0; at < list.length; at += 2) res.removeHeader(String(list[at]));
  for (let at = 0; at < list.length; at += 2)
    res.appendHeader(String(list[at]), [list[at + 1]].flat().map(String));
}
