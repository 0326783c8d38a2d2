// RFC 9110, section 9.2, and the methods that the IANA registry marks safe. One that is not known may be a write.
const SAFE = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'REPORT', 'SEARCH']);

export const isGetOrHead = (method: string | undefined): boolean => method === 'GET' || method === 'HEAD';

export const isSafe = (method: string): boolean => SAFE.has(method);

export const isIdempotent = (method: string): boolean =>
  isSafe(method) || method === 'PUT' || method === 'DELETE';
