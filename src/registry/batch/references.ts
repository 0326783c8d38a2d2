// Finds what each `$ref` points at, and refuses a script that would wait for itself.
import { quoted, scriptError } from './failure.js';
import type { Part } from './parse.js';
import { follow, parsePointer } from './pointer.js';

export function partsOf(root: Part): Part[] {
  const parts = [root];
  for (const part of parts) parts.push(...part.children.values());
  return parts;
}

export function linkReferences(root: Part): void {
  const parts = partsOf(root);
  const references = parts.filter(({ kind }) => kind === 'ref');
  for (const reference of references) link(reference);
  if (references.length > 0) refuseCycles(parts);
}

function link(reference: Part): void {
  const { value: pointer, at } = reference;
  if (typeof pointer !== 'string') throw scriptError('"$ref" takes a pointer as text, not a script', at);
  const ancestors: Part[] = [];
  for (let part: Part | undefined = reference; part; part = part.parent) ancestors.push(part);
  const [levels = ''] = /^\d+/.exec(pointer) ?? [];
  let target = levels ? ancestors[Number(levels)] : ancestors.at(-1);
  if (!target) throw scriptError(`${quoted(pointer)} leads out of the script`, at);

  const steps = parsePointer(pointer.slice(levels.length), at);
  for (; steps.length > 0; steps.shift()) {
    const child: Part | undefined = target.children.get(steps[0]!);
    // From outside, an instruction is only its result: a branch may never run, and an iterator runs many times.
    if (!child || !(isContainer(target) || ancestors.includes(child))) break;
    target = child;
  }
  if (isContainer(target)) follow({}, steps, at);
  if (target.kind === 'value') follow(target.value, steps, at);
  if (target.kind === 'func') throw scriptError('"$ref" to a "$func" is not supported', at);
  target.referenced = true;
  reference.link = { target, steps };
}

const isContainer = ({ kind }: Part): boolean => kind === 'list' || kind === 'object';

interface Milestone {
  waitsFor: number;
  next: Milestone[];
}

/** Sorts the parts' starts and ends topologically. A `$ref` that starts but never ends is in a cycle. */
function refuseCycles(parts: Part[]): void {
  const milestones = () => new Map(parts.map((part): [Part, Milestone] => [part, { waitsFor: 0, next: [] }]));
  const [starts, ends] = [milestones(), milestones()];
  const order = (first: Milestone | undefined, then: Milestone | undefined): void => {
    first!.next.push(then!);
    then!.waitsFor++;
  };
  for (const part of parts) {
    order(starts.get(part), ends.get(part));
    if (part.link) order(ends.get(part.link.target), ends.get(part));
    let previous: Part | undefined;
    for (const child of part.children.values()) {
      order(previous ? ends.get(previous) : starts.get(part), starts.get(child));
      order(ends.get(child), ends.get(part));
      if (part.kind === 'list') previous = child;
    }
  }
  const reached = [starts.get(parts[0]!)!];
  for (const { next } of reached)
    for (const milestone of next) if (--milestone.waitsFor === 0) reached.push(milestone);
  const stuck = parts.find(
    (part) => part.link && starts.get(part)!.waitsFor === 0 && ends.get(part)!.waitsFor > 0,
  );
  if (stuck) {
    const pointer = quoted(stuck.value as string);
    throw scriptError(`Cyclic reference: ${pointer} cannot have a result before it is needed`, stuck.at);
  }
}
