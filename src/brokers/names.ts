// Names that reach a broker. Nothing in them can mean anything to one, so none can choose another subject or queue.

/** With the longest of each, a name, a dot and an operation fit AMQP's 255 bytes. */
export const MAX_NAME_LENGTH = 64;
export const MAX_OPERATION_LENGTH = 190;

const DOTTED = /^[\w-]+(?:\.[\w-]+)*$/;
const PATTERN = /^(?:(?:[\w-]+|\*)\.)*(?:[\w-]+|\*|>)$/;

export const isName = (text: string): boolean => text.length <= MAX_NAME_LENGTH && DOTTED.test(text);

/** Also for an event's name. */
export const isOperation = (text: string): boolean =>
  text.length <= MAX_OPERATION_LENGTH && DOTTED.test(text);

export const isPattern = (text: string): boolean => text.length <= MAX_OPERATION_LENGTH && PATTERN.test(text);

/** `*` stands for one segment, and a final `>` for one or more. */
export function matches(pattern: string, name: string): boolean {
  const [wanted, given] = [pattern.split('.'), name.split('.')];
  const open = wanted.at(-1) === '>';
  if (open ? given.length < wanted.length : given.length !== wanted.length) return false;
  return wanted.every((segment, index) => segment === '*' || segment === '>' || segment === given[index]);
}
