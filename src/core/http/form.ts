// Writes a parsed form again. Parsers make the same list of `a=1&a=2`, `a[]=1&a[]=2` and `a[0]=1&a[1]=2`,
// but to PHP and Rails the first is no list, and to most other servers the last two have another name.
export const FORM_TYPE = 'application/x-www-form-urlencoded';

type Field = [name: string, value: string];
/** The name under which one item of a list is sent. */
type ItemName = (list: string, index: number, count: number) => string;
/** Converts a form from the escaping that browsers use to that of another client. */
type Escaping = (form: string) => string;

export interface FormStyle {
  itemName: ItemName;
  escaping: Escaping;
}

/** A list of one can only have come from brackets. */
const repeated: ItemName = (list, _index, count) => (count === 1 ? `${list}[]` : list);
const bracketed: ItemName = (list) => `${list}[]`;
const indexed: ItemName = (list, index) => `${list}[${index}]`;

const unescaping =
  (escapes: RegExp): Escaping =>
  (form) =>
    form.replace(escapes, decodeURIComponent);
const asBrowser: Escaping = (form) => form;
const asUriComponent: Escaping = (form) => unescaping(/%(?:2[1789]|7E)/g)(form).replaceAll('+', '%20');
const bareBrackets = unescaping(/%5[BD]/g);
const ESCAPINGS: Escaping[] = [
  asBrowser,
  asUriComponent,
  (form) => unescaping(/%7E/g)(form).replaceAll('+', '%20').replaceAll('*', '%2A'),
  bareBrackets,
  (form) => bareBrackets(asUriComponent(form)),
  // A form typed by hand, as for curl, leaves punctuation unescaped.
  unescaping(/%(?:2[14789CF]|3[AF]|40|5[BD]|7E)/g),
];

const DEFAULT_STYLE: FormStyle = { itemName: repeated, escaping: asBrowser };
/** The style is still detected if middleware has appended up to this many fields. */
const MAX_ADDED_FIELDS = 3;

export function encodeForm(form: object, { itemName, escaping } = DEFAULT_STYLE): string {
  return escaping(serialize(Object.entries(form), itemName));
}

/** Guesses the client's style from its Content-Length, the only trace of it that a body parser leaves. */
export function styleOfLength(form: object, length: number): FormStyle | undefined {
  const entries = Object.entries(form);
  for (let added = 0; added <= MAX_ADDED_FIELDS; added++) {
    const sent = entries.slice(0, entries.length - added);
    if (!sent.some(([, value]) => hasList(value))) return undefined;
    const written = [repeated, bracketed, indexed].map((itemName) => ({
      itemName,
      text: serialize(sent, itemName),
    }));
    for (const escaping of ESCAPINGS) {
      const match = written.find(({ text }) => escaping(text).length === length);
      if (match) return { itemName: match.itemName, escaping };
    }
  }
  return undefined;
}

/** Writes each list as `source` does: `a`, `a[]` or `a[0]`. */
export function styleOfSource(source: string): FormStyle {
  const names = new Set(new URLSearchParams(source).keys());
  const styleOf = (list: string): ItemName =>
    names.has(`${list}[]`) ? bracketed : names.has(`${list}[0]`) ? indexed : repeated;
  return { itemName: (list, index, count) => styleOf(list)(list, index, count), escaping: asBrowser };
}

/** Whether `form` has the fields of `source` and no others. */
export function isSameForm(form: object, source: string): boolean {
  const canonical = (fields: Field[]): string =>
    JSON.stringify(
      fields
        .map(([name, value]): Field => [name.replace(/\[\d*\]$/, ''), value])
        .sort(([a], [b]) => (a < b ? -1 : Number(a > b))),
    );
  return canonical(flatten(Object.entries(form), repeated)) === canonical([...new URLSearchParams(source)]);
}

const hasList = (value: unknown): boolean =>
  Array.isArray(value) || (typeof value === 'object' && value !== null && Object.values(value).some(hasList));

const serialize = (entries: [string, unknown][], itemName: ItemName): string =>
  new URLSearchParams(flatten(entries, itemName)).toString();

const flatten = (entries: [string, unknown][], itemName: ItemName): Field[] =>
  entries.flatMap(([name, value]) => fieldsOf(name, value, itemName));

function fieldsOf(name: string, value: unknown, itemName: ItemName): Field[] {
  if (typeof value !== 'object') return value === undefined ? [] : [[name, `${value as string}`]];
  if (value === null) return [[name, '']];
  if (Array.isArray(value) && value.every((item) => typeof item !== 'object')) {
    // A simple parser leaves the brackets in the name.
    const nameAt = (index: number): string =>
      name.endsWith('[]') ? name : itemName(name, index, value.length);
    return value.flatMap((item, index) => fieldsOf(nameAt(index), item, itemName));
  }
  return Object.entries(value).flatMap(([key, item]) => fieldsOf(`${name}[${key}]`, item, itemName));
}
