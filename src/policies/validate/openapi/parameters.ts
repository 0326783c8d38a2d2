// OpenAPI's parameters: where each is, and in which style it is written.
import { isJsonType } from '../../../core/http/content-type.js';
import type { Exchange } from '../../../core/http/exchange.js';
import { headerText } from '../../../core/http/headers.js';
import {
  fieldIn,
  parseFields,
  readField,
  splitPair,
  type Field,
  type Fields,
  type Style,
} from '../fields.js';
import { Unreadable, type Problem } from '../problems.js';
import type { Node } from '../shape.js';
import type { CompiledSchema, Dialect } from './dialect.js';
import type { Document } from './document.js';

/** The styles that each location allows, its default first. */
const STYLES = {
  path: ['simple', 'label', 'matrix'],
  query: ['form', 'spaceDelimited', 'pipeDelimited', 'deepObject'],
  header: ['simple'],
  cookie: ['form'],
};
type Location = keyof typeof STYLES;

const LABELS = { path: 'path', query: 'query', header: 'headers', cookie: 'cookies' };
const DELIMITERS: Record<string, string> = { form: ',', spaceDelimited: ' ', pipeDelimited: '|' };

export interface Parameter extends CompiledSchema {
  name: string;
  location: Location;
  /** How a validation problem names the parameter. */
  path: string;
  required: boolean;
  allowEmpty: boolean;
  style: Style;
  /** What the text of a path parameter starts with. */
  prefix: string;
  /** Which of the template's variables it is. */
  position: number;
  /** An object whose properties are each a query parameter. */
  spread: boolean;
}

export function formStyle({ style = 'form', explode = style === 'form' }: Node): Style {
  return { delimiter: explode ? undefined : DELIMITERS[style as string] };
}

export function compileParameter(
  node: Node,
  variables: string[],
  document: Document,
  dialect: Dialect,
): Parameter {
  if (typeof node.name !== 'string') throw document.fault(node, ['name'], 'must be text');
  if (typeof node.in !== 'string' || !Object.hasOwn(STYLES, node.in))
    throw document.fault(node, ['in'], 'must be path, query, header or cookie');
  const location = node.in as Location;
  const name = location === 'header' ? node.name.toLowerCase() : node.name;
  const written = (node.style ?? STYLES[location][0]) as string;
  if (!STYLES[location].includes(written))
    throw document.fault(node, ['style'], `must be one of ${STYLES[location].join(', ')}`);
  const position = variables.indexOf(name);
  if (location === 'path' && position < 0) throw document.fault(node, ['name'], 'is not in the path');

  const content = node.content === undefined ? {} : document.object(node, 'content');
  const [type] = Object.keys(content);
  const schema = dialect.compile(type ? document.object(content, type) : node);
  const explode = Boolean(node.explode ?? written === 'form');
  const isObject = schema.shape.types.has('object');

  let style: Style = { delimiter: ',', assigned: explode, keepsPlus: true };
  let prefix = '';
  if (location === 'query') style = formStyle(node);
  else if (location === 'header') style = { delimiter: /[ \t]*,[ \t]*/, assigned: explode, plain: true };
  else if (location === 'cookie') style.assigned = false;
  else if (written === 'label') [prefix, style.delimiter] = ['.', explode ? '.' : ','];
  else if (written === 'matrix') {
    prefix = explode && isObject ? ';' : `;${name}=`;
    if (explode) style.delimiter = prefix;
  }
  style.json = type !== undefined && isJsonType(type);
  return {
    ...schema,
    name,
    location,
    path: `${LABELS[location]}.${name}`,
    required: node.required === true,
    allowEmpty: node.allowEmptyValue === true,
    style,
    prefix,
    position,
    spread: location === 'query' && written === 'form' && explode && isObject && !type,
  };
}

export function checkParameters(
  parameters: Parameter[],
  values: string[],
  exchange: Exchange,
  maxDepth: number,
): Problem[] {
  const problems: Problem[] = [];
  let query: Fields | undefined;
  for (const parameter of parameters) {
    const { location, name, path } = parameter;
    if (location === 'query')
      query ??= parseFields(exchange.query.slice(1), 'query', maxDepth, {
        has: (given) => declares(parameters, given),
      });
    try {
      let field: Field | undefined;
      if (location === 'path') field = pathField(parameter, values[parameter.position]!);
      else if (location === 'header') field = headerField(exchange, name);
      else if (location === 'cookie') field = cookies(exchange).get(name);
      else field = parameter.spread ? spreadField(parameter, parameters, query!) : query!.get(name);

      if (!field) {
        if (parameter.required) problems.push({ path, message: 'is required' });
      } else if (!(
        parameter.allowEmpty &&
        field.values.length === 1 &&
        field.values[0] === '' &&
        !field.below
      )) {
        const value = readField(field, parameter.shape, parameter.style, path, maxDepth);
        const size = location === 'query' ? exchange.query.length : field.values[0]!.length;
        problems.push(...(parameter.check(value, path, size) ?? []));
      }
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      problems.push(error);
    }
  }
  return problems;
}

const declares = (parameters: Parameter[], name: string): boolean =>
  parameters.some((other) => other.location === 'query' && !other.spread && other.name === name);

function pathField({ prefix, path }: Parameter, text: string): Field {
  if (!text.startsWith(prefix)) throw new Unreadable(path, `must start with "${prefix}"`);
  return { values: [text.slice(prefix.length)] };
}

function headerField({ headers }: Exchange, name: string): Field | undefined {
  const text = Object.hasOwn(headers, name) ? headerText(headers[name]) : undefined;
  return text === undefined ? undefined : { values: [text] };
}

function cookies({ headers }: Exchange): Fields {
  const fields: Fields = new Map();
  for (const [name, value] of (headers.cookie ?? '').split(';').map(splitPair))
    fieldIn(fields, name.trim()).values.push(value.trim().replace(/^"(.*)"$/, '$1'));
  return fields;
}

/** An object that names no properties takes whatever no other parameter does. */
function spreadField(
  { shape: { properties }, required }: Parameter,
  parameters: Parameter[],
  query: Fields,
): Field | undefined {
  const own = [...query].filter(([name]) =>
    properties.size > 0 ? properties.has(name) : !declares(parameters, name),
  );
  // An empty object is written as nothing at all, so its schema decides which properties must be there.
  const mayBeEmpty = required && properties.size > 0;
  return own.length > 0 || mayBeEmpty ? { values: [], below: new Map(own) } : undefined;
}
