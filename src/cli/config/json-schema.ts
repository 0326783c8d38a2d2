// The schema for editors. It describes the file, where a variable can stand for any value and a plugin's export
// for a function. What JSON Schema cannot say, such as that a route names a real service, is left to `check`.
import { z } from 'zod';
import { countsBytes, SIZE } from '../../core/options/units.js';
import { gatewayOptions } from '../../gateway/options.js';

type Node = z.core.JSONSchema.BaseSchema;

const VARIABLE = { $ref: '#/definitions/variable' };
const PLUGIN = { $ref: '#/definitions/plugin' };

export function configSchema(): object {
  const schema = z.toJSONSchema(gatewayOptions, {
    target: 'draft-7',
    io: 'input',
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }) => {
      if (zodSchema._zod.def.type === 'custom') Object.assign(jsonSchema, PLUGIN);
    },
  });
  const service = { $ref: '#/definitions/service' };
  return {
    ...schema,
    title: 'Breakwater gateway config',
    patternProperties: { '^x-': {} },
    properties: {
      ...widen(schema, false).properties,
      defaults: service,
      services: { type: 'object', additionalProperties: service },
    },
    definitions: {
      service: widen(schema.properties!.defaults as Node, true),
      variable: { type: 'string', pattern: '\\$\\{[^}]+\\}' },
      plugin: {
        type: 'object',
        properties: { plugin: { type: 'string', description: 'An export of a plugin, as file.export' } },
        required: ['plugin'],
        additionalProperties: false,
      },
    },
  };
}

const orSize = (node: Node): Node => ({
  ...node,
  anyOf: [...(node.anyOf ?? []), { type: 'string', pattern: SIZE.source }],
});

/** In a `partial` block nothing is required, because the defaults may have it. */
function widen(node: Node, partial: boolean): Node {
  const below = (child: unknown): Node => widen(child as Node, partial);
  const { properties, additionalProperties, items, anyOf, required, ...wide } = node as Node &
    Record<string, unknown>;
  const result: Node = wide;
  if (properties)
    result.properties = Object.fromEntries(
      Object.entries(properties).map(([name, child]) => [
        name,
        countsBytes(name) ? orSize(below(child)) : below(child),
      ]),
    );
  if (additionalProperties !== undefined)
    result.additionalProperties = additionalProperties && below(additionalProperties);
  if (items) result.items = below(items);
  if (anyOf) result.anyOf = anyOf.map(below);
  if (required && !partial) result.required = required;
  // One value, or a variable with commas, may stand for a list.
  if (node.type === 'array' && result.items) return { anyOf: [result, result.items as Node, VARIABLE] };
  if (node.type === undefined || node.type === 'object' || node.type === 'array') return result;
  // Where text is wanted, a bare number or boolean is read as it was typed.
  const wantsText =
    node.type === 'string' && !node.enum && !node.const && new RegExp(node.pattern ?? '').test('1');
  const bare: Node[] = wantsText ? [{ type: 'number' }, { type: 'boolean' }] : [];
  if (node.type === 'boolean') bare.push({ enum: ['yes', 'no', 'on', 'off'] });
  const { default: preset, ...own } = result;
  return { ...(preset !== undefined && { default: preset }), anyOf: [own, VARIABLE, ...bare] };
}
