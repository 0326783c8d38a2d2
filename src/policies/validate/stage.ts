import { isJsonType } from '../../core/http/content-type.js';
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import { FORM_TYPE } from '../../core/http/form.js';
import { headerText } from '../../core/http/headers.js';
import { isGetOrHead } from '../../core/http/methods.js';
import { splitUrl } from '../../core/http/path.js';
import { checkBody, type BodyRule } from './body.js';
import { parseFields, readObject, type Fields } from './fields.js';
import { compileApi } from './openapi/api.js';
import { checkParameters } from './openapi/parameters.js';
import type { ValidateSettings } from './options.js';
import { problemReply, Unreadable, type Problem } from './problems.js';
import { compileSchema, type Schema } from './schemas.js';
import type { Node } from './shape.js';

/** What validation needs to know of the service's other settings. */
export interface Destination {
  targets?: readonly (string | { url: string })[] | undefined;
  broker?: { reads: readonly string[] } | undefined;
}

type Step = (exchange: Exchange) => ReturnType<Schema['check']>;

export function validateStage(settings: ValidateSettings, destination: Destination): Stage {
  const { openapi, query, headers, body } = settings;
  const steps = [
    openapi && openApiStep(openapi as Node, settings, destination),
    query && queryStep(compileSchema(query), settings),
    headers && headersStep(compileSchema(headers), settings),
    body && bodyStep(compileSchema(body), settings, destination),
  ].filter((step) => step !== undefined);

  return (next) => async (exchange) => {
    let problems: Problem[] | undefined;
    try {
      // A target would take the rest for a fragment, and not read what was checked.
      if (exchange.query.includes('#') || pathOf(exchange).includes('#'))
        throw new Unreadable('path', 'must not have a "#"');
      for (const step of steps) {
        const found = await step(exchange);
        if (found) problems = [...(problems ?? []), ...found];
      }
    } catch (error) {
      if (error instanceof Unreadable) return problemReply([...(problems ?? []), error]);
      // A refusal is no failure of the gateway's, and fires no `error` event.
      if (error instanceof GatewayError && error.status < 500 && !exchange.aborted) return error.toReply();
      throw error;
    }
    if (problems) return problemReply(problems);
    if (!exchange.upload) return next(exchange);
    return next(exchange).catch((error: unknown) => {
      if (exchange.aborted?.code === 'payload_too_large') return exchange.aborted.toReply();
      throw error;
    });
  };
}

const pathOf = (exchange: Exchange): string => exchange.rewrittenPath ?? exchange.path;

function basePaths({ targets = [], broker }: Destination): string[] {
  const paths = (broker ? [] : targets).map((target) => {
    const url = typeof target === 'string' ? target : target.url;
    return /^https?:/i.test(url) ? splitUrl(url).path.replace(/\/+$/, '') : '';
  });
  return paths.length > 0 ? [...new Set(paths)] : [''];
}

function openApiStep(document: Node, settings: ValidateSettings, destination: Destination): Step {
  const api = compileApi(document);
  // A document that never mentions a target's base path is taken to describe what is below it.
  const bases = [...new Set(basePaths(destination).map((base) => (api.mentions(base) ? base : '')))];
  return async (exchange) => {
    // The target is not chosen yet, so the request has to be right for each.
    for (const base of bases) {
      for (const { operation, values } of api.find(exchange.method, base + pathOf(exchange))) {
        const problems = checkParameters(operation.parameters, values, exchange, settings.maxDepth);
        const ofBody = await checkBody(exchange, operation.body, settings);
        if (problems.length > 0 || ofBody) return [...problems, ...(ofBody ?? [])];
      }
    }
    return undefined;
  };
}

function queryStep(schema: Schema, { maxDepth }: ValidateSettings): Step {
  return (exchange) => {
    const fields = parseFields(exchange.query.slice(1), 'query', maxDepth, schema.shape.properties);
    return schema.check(
      readObject(fields, schema.shape, 'query', maxDepth),
      'query',
      exchange.query.length,
      exchange,
    );
  };
}

function headersStep(schema: Schema, { maxDepth }: ValidateSettings): Step {
  const style = { plain: true, delimiter: /[ \t]*,[ \t]*/ };
  return (exchange) => {
    const fields: Fields = new Map();
    let size = 0;
    for (const [name, value] of Object.entries(exchange.headers)) {
      const text = headerText(value);
      if (text === undefined || name.startsWith(':')) continue;
      fields.set(name, { values: [text] });
      size += text.length;
    }
    return schema.check(
      readObject(fields, schema.shape, 'headers', maxDepth, () => style),
      'headers',
      size,
      exchange,
    );
  };
}

function bodyStep(schema: Schema, settings: ValidateSettings, { broker }: Destination): Step {
  const media = { schema };
  // A worker is given a form as bytes, not as the fields that were checked.
  const takesForms = !broker;
  const optional: BodyRule = {
    required: false,
    types: takesForms ? ['application/json', FORM_TYPE] : ['application/json'],
    mediaFor: (type) => (isJsonType(type) || (takesForms && type === FORM_TYPE) ? media : undefined),
  };
  const required = { ...optional, required: true };
  const reads = new Set(broker?.reads.map((operation) => operation.replaceAll('.', '/')));
  return (exchange) => {
    const { method, query } = exchange;
    if (broker && isGetOrHead(method) && reads.has(pathOf(exchange).replace(/^\/|\/$/g, '')))
      return schema.check(messageFromQuery(query), 'query', query.length, exchange);
    const needsBody = method === 'POST' || method === 'PUT' || method === 'PATCH';
    return checkBody(exchange, needsBody ? required : optional, settings);
  };
}

/** A worker gets the query of a GET as its message's body, with every value as text. */
function messageFromQuery(query: string): Node {
  const lists = new Map<string, string[]>();
  for (const [name, value] of new URLSearchParams(query)) {
    if (lists.has(name)) lists.get(name)!.push(value);
    else lists.set(name, [value]);
  }
  return Object.fromEntries([...lists].map(([name, list]) => [name, list.length > 1 ? list : list[0]]));
}
