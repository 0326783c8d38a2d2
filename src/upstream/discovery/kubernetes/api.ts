// The two requests of the EndpointSlice API: list and watch.
import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import { get, readText } from '../http.js';
import { expectShape, failureOf, parseReply, statusError } from '../replies.js';
import type { SourceRequest } from '../source.js';
import { readAccess, type Access } from './access.js';
import type { KubernetesSettings } from './options.js';
import { slice, type Slice } from './slices.js';

const PAGE_SIZE = 500;
const MAX_PAGES = 20;
export const MAX_SLICES = PAGE_SIZE * MAX_PAGES;
const MAX_EVENT_LENGTH = 8 * 2 ** 20;

const versioned = z.object({ resourceVersion: z.string().min(1), continue: z.string().nullish() });
const page = z.object({ metadata: versioned, items: z.array(slice).nullable() });
const status = z.object({ code: z.number().optional(), message: z.string().default('') });
const event = z.discriminatedUnion('type', [
  z.object({ type: z.enum(['ADDED', 'MODIFIED', 'DELETED']), object: slice }),
  z.object({ type: z.literal('BOOKMARK'), object: z.object({ metadata: versioned }) }),
  z.object({ type: z.literal('ERROR'), object: status }),
]);

export type SliceEvent = Exclude<z.output<typeof event>, { type: 'ERROR' }>;

/** The server no longer has the history that was asked for. */
export class Expired extends Error {}

export class SliceApi {
  private access: Access | undefined;

  constructor(
    private readonly settings: KubernetesSettings,
    private readonly request: SourceRequest,
  ) {}

  async list(): Promise<{ slices: Slice[]; version: string }> {
    try {
      return await this.listPages({ limit: String(PAGE_SIZE) });
    } catch (error) {
      if (!(error instanceof Expired)) throw error;
      // The continue token expired, so list everything in one page, which needs none.
      return this.listPages({});
    }
  }

  /** Gives the events that arrived together as one batch, and ends when the server's time is up. */
  async *watch(resourceVersion: string, seconds: number): AsyncGenerator<SliceEvent[]> {
    const query = {
      watch: '1',
      resourceVersion,
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(seconds),
    };
    const res = await this.open(query, seconds * 1000 + this.request.timeout);
    let partial = '';
    for await (const chunk of res.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = chunk.split('\n');
      lines[0] = partial + lines[0]!;
      partial = lines.pop()!;
      if (partial.length > MAX_EVENT_LENGTH)
        throw new Error(`an event is longer than ${MAX_EVENT_LENGTH} characters`);
      const events = parseEvents(lines);
      if (events.length > 0) yield events;
    }
    if (partial.trim() !== '') yield parseEvents([partial]);
  }

  /** The error, as it may be shown. */
  failure(error: unknown): Error {
    const { access } = this;
    return failureOf(access ? `Kubernetes at ${access.server.origin}` : 'Kubernetes', error, [access?.token]);
  }

  private async listPages(query: Record<string, string>): Promise<{ slices: Slice[]; version: string }> {
    let slices: Slice[] = [];
    for (let pages = 0; pages < MAX_PAGES; pages++) {
      const body = parseReply(await readText(await this.open(query, this.request.timeout)));
      const { metadata, items } = expectShape(page, body, 'an EndpointSliceList');
      slices = slices.concat(items ?? []);
      if (!metadata.continue) return { slices, version: metadata.resourceVersion };
      query = { ...query, continue: metadata.continue };
    }
    throw new Error(`the list has more than ${MAX_PAGES} pages`);
  }

  private async open(query: Record<string, string>, timeout: number): Promise<IncomingMessage> {
    const { serviceName, signal } = this.request;
    const { server, namespace, token, ca } = (this.access = await readAccess(this.settings));
    const search = new URLSearchParams({
      labelSelector: `kubernetes.io/service-name=${serviceName}`,
      ...query,
    });
    const path = `${server.basePath}/apis/discovery.k8s.io/v1/namespaces/${namespace}/endpointslices?${search.toString()}`;
    const authorization = token ? `Bearer ${token}` : server.authorization;
    const headers = { accept: 'application/json', ...(authorization && { authorization }) };
    const res = await get({ server, tls: { ca }, path, headers, signal, timeout });
    if (res.statusCode === 200) return res;
    throw refusal(res.statusCode, messageOf(await readText(res)));
  }
}

function parseEvents(lines: string[]): SliceEvent[] {
  return lines
    .filter((line) => line.trim() !== '')
    .map((line) => {
      const parsed = expectShape(event, parseReply(line), 'a stream of EndpointSlice events');
      if (parsed.type === 'ERROR') throw refusal(parsed.object.code, parsed.object.message);
      return parsed;
    });
}

function refusal(code: number | undefined, message: string): Error {
  const error = statusError(code, message);
  return code === 410 ? new Expired(error.message) : error;
}

function messageOf(body: string): string {
  try {
    return status.parse(JSON.parse(body)).message;
  } catch {
    return body;
  }
}
