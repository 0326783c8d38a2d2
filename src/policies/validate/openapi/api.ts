// An OpenAPI document, compiled into its operations.
import { isJsonType, parseContentType } from '../../../core/http/content-type.js';
import { GatewayError } from '../../../core/http/errors.js';
import { FORM_TYPE } from '../../../core/http/form.js';
import { hasPathPrefix } from '../../../core/http/path.js';
import type { BodyRule, Media } from '../body.js';
import type { Style } from '../fields.js';
import { compiledOnce } from '../once.js';
import { valueAt } from '../pointer.js';
import type { Node } from '../shape.js';
import { Dialect } from './dialect.js';
import { Document } from './document.js';
import { compileParameter, formStyle, type Parameter } from './parameters.js';
import { folded, PathTree, VARIABLE, type Found } from './paths.js';

interface Operation {
  parameters: Parameter[];
  body: BodyRule;
}
type Methods = Map<string, Operation>;

interface Match {
  operation: Operation;
  values: string[];
}

const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace'];
const OTHER_PATH_KEYS = /^(?:summary|description|servers|parameters|x-.*)$/;
/** OpenAPI says to ignore parameters for these. */
const RESERVED = new Set(['headers.accept', 'headers.content-type', 'headers.authorization']);

/** Characters that a lenient server may fold, decode or drop. A path without them has only one reading. */
const ODD = /[A-Z%;\x80-\uffff]/;

const NO_BODY: BodyRule = { required: false, types: [], mediaFor: () => undefined };
/** Documents seldom list OPTIONS, and a target may answer preflights itself. */
const PREFLIGHT: Operation = { parameters: [], body: NO_BODY };

class Api {
  private readonly exact = new PathTree<Methods>();
  private readonly lenient = new PathTree<Methods>(folded);
  private readonly templates: string[] = [];
  private hasOddTemplate = false;
  private readonly document: Document;
  private readonly dialect: Dialect;

  constructor(root: Node) {
    const document = (this.document = new Document(root));
    const version = /^3\.([01])(?:\.|$)/.exec(String(root.openapi));
    if (!version) throw document.fault(root, ['openapi'], 'must be a version such as "3.0.3" or "3.1.0"');
    this.dialect = new Dialect(document, version[1] === '0');
    const paths = document.object(root, 'paths');
    for (const template of Object.keys(paths)) {
      if (template.startsWith('x-')) continue;
      if (!template.startsWith('/')) throw document.fault(paths, [template], 'must start with "/"');
      this.addPath(template, document.object(paths, template));
    }
  }

  /** Whether any path is below `base`. */
  mentions(base: string): boolean {
    return this.templates.some((template) => hasPathPrefix(template, base));
  }

  /** There are two where servers disagree, as on whether `/pets/MINE` is `/pets/mine` or `/pets/{id}`. */
  find(method: string, path: string): Match[] {
    const exact = this.exact.find(path);
    const lenient = exact && !this.hasOddTemplate && !ODD.test(path) ? exact : this.lenient.find(path);
    if (!exact && !lenient) throw new GatewayError('not_found', { message: 'The API has no such path' });
    const first = matchOf((exact ?? lenient)!, method);
    if (!first) {
      const allow = [...(exact ?? lenient)!.item.keys()].join(', ');
      throw new GatewayError('method_not_allowed', { headers: { allow } });
    }
    const second = exact && lenient && matchOf(lenient, method);
    return second && second.operation !== first.operation ? [first, second] : [first];
  }

  private addPath(template: string, item: Node): void {
    const { document } = this;
    const variables = (template.match(VARIABLE) ?? []).map((variable) => variable.slice(1, -1));
    for (const key of Object.keys(item)) {
      if (OTHER_PATH_KEYS.test(key)) continue;
      if (!METHODS.includes(key)) throw document.fault(item, [key], `must be one of ${METHODS.join(', ')}`);
      const node = document.object(item, key);
      const parameters = [...document.objects(item, 'parameters'), ...document.objects(node, 'parameters')]
        .map((parameter) => compileParameter(parameter, variables, document, this.dialect))
        .filter(({ path }) => !RESERVED.has(path));
      const operation = {
        // The operation's own parameter replaces the path's.
        parameters: [...new Map(parameters.map((parameter) => [parameter.path, parameter])).values()],
        body: node.requestBody === undefined ? NO_BODY : this.bodyRule(document.object(node, 'requestBody')),
      };
      const owner = [node, item].find(({ servers }) => servers !== undefined) ?? document.root;
      // `servers` may give the public address or the target's, so a path counts with and without theirs.
      for (const base of new Set(['', ...document.objects(owner, 'servers').flatMap(serverPaths)])) {
        this.templates.push(base + template);
        this.hasOddTemplate ||= ODD.test((base + template).replace(VARIABLE, ''));
        for (const tree of [this.exact, this.lenient])
          tree.at(base + template, () => new Map()).set(key.toUpperCase(), operation);
      }
    }
  }

  private bodyRule(node: Node): BodyRule {
    const content = this.document.object(node, 'content');
    const media = new Map<string, Media>();
    for (const written of Object.keys(content)) {
      const { type } = parseContentType(written);
      const entry = this.document.object(content, written);
      const isRead = isJsonType(type) || type === FORM_TYPE || type.endsWith('/*');
      const schema = isRead && entry.schema !== undefined ? this.dialect.compile(entry) : undefined;
      // A file's schema, under a range such as */*, says nothing of the JSON that the file may hold.
      const isFile = valueAt(entry, ['schema', 'format']) === 'binary';
      media.set(type, { schema: isFile ? undefined : schema, styles: this.formStyles(entry) });
    }
    return {
      required: node.required === true,
      types: [...media.keys()],
      mediaFor: (type) => media.get(type) ?? media.get(`${type.split('/', 1)[0]}/*`) ?? media.get('*/*'),
    };
  }

  private formStyles(entry: Node): Map<string, Style> {
    const encoding = entry.encoding === undefined ? {} : this.document.object(entry, 'encoding');
    return new Map(
      Object.keys(encoding).map((name) => {
        const field = this.document.object(encoding, name);
        return [name, { ...formStyle(field), json: isJsonType(String(field.contentType)) }];
      }),
    );
  }
}

function matchOf({ item, values }: Found<Methods>, method: string): Match | undefined {
  const operation =
    item.get(method) ?? (method === 'HEAD' ? item.get('GET') : method === 'OPTIONS' ? PREFLIGHT : undefined);
  return operation && { operation, values };
}

/** The path of a server's URL, with each variable at its default. */
function serverPaths(server: Node): string[] {
  const url = String(server.url).replace(VARIABLE, (variable) =>
    String(valueAt(server, ['variables', variable.slice(1, -1), 'default'])),
  );
  const path = url.replace(/^(?:[^/]*:)?\/\/[^/]*/, '').replace(/\/+$/, '');
  return path.startsWith('/') ? [path] : [];
}

export const compileApi = compiledOnce((root: Node) => new Api(root));
