import { headerText } from './headers.js';

export interface ContentType {
  /** In lower case, without parameters; empty when there is no header. */
  type: string;
  charset: string | undefined;
}

const CHARSET = /;\s*charset\s*=\s*"?([^";\s]+)"?/i;

export function parseContentType(header: string | string[] | undefined): ContentType {
  const value = headerText(header) ?? '';
  return {
    type: value.split(';', 1)[0]!.trim().toLowerCase(),
    charset: CHARSET.exec(value)?.[1]?.toLowerCase(),
  };
}

export const isJsonType = (type: string): boolean => /[/+]json$/.test(type);

export const isUtf8 = (charset: string | undefined): boolean =>
  charset === undefined || /^utf-?8$/.test(charset);

/** The header for text that has been encoded again as UTF-8. */
export const asUtf8 = (header: string): string => header.replace(CHARSET, '; charset=utf-8');

/** Like `asUtf8`, but adds the charset if there is none, for types whose default is not UTF-8. */
export const labelledUtf8 = (header: string): string =>
  CHARSET.test(header) ? asUtf8(header) : `${header}; charset=utf-8`;
