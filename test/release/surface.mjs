// Lists what a built package offers, one name a line, by its public files alone.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import ts from 'typescript';

const MAX_DEPTH = 12;
const PLAIN = ts.TypeFlags.String | ts.TypeFlags.Number | ts.TypeFlags.Literal;

/**
 * Exports, methods, options, events and error codes. `.name` is a property, `(0)` an argument, `()` a result and `[]`
 * an item. With `brief`, a type that several places share is spelt out only once.
 */
export function declared(root, { brief = false } = {}) {
  // A build without declarations has the same names in the entry point of its source.
  const entry = ['types/index.d.ts', 'src/index.ts'].map((name) => join(root, name)).find(existsSync);
  const program = ts.createProgram([entry], {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
  });
  const checker = program.getTypeChecker();
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)));
  const roots = exported.flatMap((alias) => {
    const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
    return [
      symbol.flags & ts.SymbolFlags.Value && [`value ${alias.name}`, checker.getTypeOfSymbol(symbol)],
      symbol.flags & ts.SymbolFlags.Type && [`type ${alias.name}`, checker.getDeclaredTypeOfSymbol(symbol)],
    ].filter(Boolean);
  });
  const named = new Set(roots.filter(([name]) => name.startsWith('type')).map(([, type]) => type));
  const isOwn = (node) =>
    node !== undefined &&
    !program.isSourceFileFromExternalLibrary(node.getSourceFile()) &&
    !program.isSourceFileDefaultLibrary(node.getSourceFile()) &&
    !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier) &&
    !ts.getJSDocTags(node).some(({ tagName }) => tagName.text === 'internal');

  const lines = new Set();
  const spelt = new Set();
  const walk = (path, type, above) => {
    lines.add(path);
    if (above.includes(type) || above.length > MAX_DEPTH) return;
    if (brief && above.length > 0 && named.has(type)) return;
    if (type.isUnion()) return type.types.forEach((member) => walk(path, member, above));
    if (type.flags & PLAIN) return void lines.add(`${path}: ${checker.typeToString(type)}`);
    if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return;
    const below = (step, child) => walk(path + step, child, [...above, type]);
    if (checker.isTupleType(type))
      return checker.getTypeArguments(type).forEach((item, index) => below(`[${index}]`, item));
    if (checker.isArrayType(type)) return below('[]', checker.getTypeArguments(type)[0]);
    if (brief && above.length > 0 && spelt.has(type) && isOwn(type.symbol?.declarations?.[0])) return;
    spelt.add(type);
    if (type.symbol?.name === 'Promise') return below('.then', checker.getTypeArguments(type)[0]);
    for (const property of type.getProperties()) {
      if (isOwn(property.declarations?.[0])) below(`.${property.name}`, checker.getTypeOfSymbol(property));
    }
    if (type.getStringIndexType()) below('.*', type.getStringIndexType());
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      if (!isOwn(signature.declaration)) continue;
      signature.parameters.forEach((_, index) =>
        below(`(${index})`, signature.getTypeParameterAtPosition(index)),
      );
      below('()', signature.getReturnType());
    }
  };
  const isMain = ([name]) => Number(name === 'type ServiceProxyOptions');
  for (const [name, type] of roots.sort((a, b) => isMain(b) - isMain(a))) walk(name, type, []);
  return [...lines].sort();
}

/** The entry points, what `require` gives, and the status of each error code. */
export function loaded(root, codes) {
  const require = createRequire(import.meta.url);
  const api = require(join(root, 'dist/index.js'));
  const { exports, bin } = require(join(root, 'package.json'));
  const lines = [
    ...Object.keys(exports).map((name) => `entry ${name}`),
    ...Object.keys(bin).map((name) => `bin ${name}`),
    ...Object.keys(api).map((name) => `export ${name}: ${typeof api[name]}`),
    ...codes.map((code) => `error ${code}: ${new api.GatewayError(code).status}`),
  ];
  return lines.sort();
}

export const errorCodes = (lines) =>
  lines.flatMap((line) => /^type ErrorCode: "(.+)"$/.exec(line)?.[1] ?? []);

/** The keys of a config file, and the choices that they take. A service's keys start with `service`. */
export function configKeys(root) {
  const schema = JSON.parse(readFileSync(join(root, 'dist/config.schema.json'), 'utf8'));
  const lines = new Set();
  const walk = (path, node) => {
    lines.add(path);
    for (const choice of node.enum ?? ('const' in node ? [node.const] : [])) lines.add(`${path}: ${choice}`);
    for (const member of node.anyOf ?? []) walk(path, member);
    for (const [name, child] of Object.entries(node.properties ?? {})) walk(`${path}.${name}`, child);
    if (node.items) walk(`${path}[]`, node.items);
    if (node.additionalProperties) walk(`${path}.*`, node.additionalProperties);
  };
  for (const [name, node] of Object.entries(schema.properties)) walk(name, node);
  walk('service', schema.definitions.service);
  return [...lines].sort();
}

/** Each family with its type, and each series with the names of its labels. */
export function metricNames(text) {
  const lines = text.split('\n').flatMap((line) => {
    const [, name, labels] = /^(breakwater_\w+)\{(.*)\}/.exec(line) ?? [];
    if (!name) return /^# TYPE (breakwater_.*)/.exec(line)?.[1] ?? [];
    return `${name}{${[...labels.matchAll(/(\w+)="[^"]*"/g)].map(([, label]) => label).sort()}}`;
  });
  return [...new Set(lines)].sort();
}
