// RFC 9110, sections 5.5 and 5.6.2. Text has one character for each byte.

export const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;
export const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** The message must not quote the reply, which may hold secrets and would end up in a log. */
export function protocolError(message: string): Error {
  return Object.assign(new Error(message), { code: 'EPROTO' });
}
