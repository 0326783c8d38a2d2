const SECRET_OPTION = /secret|token|password|passphrase|^(key|apiKeys|auth|headers|jwt|hmac)$/i;

/** Also safe on text that is not a valid URL, as in an error about it. */
export function withoutCredentials(url: string): string {
  return url.replace(/^([a-z][\w+.-]*:\/\/)?.*@/is, '$1');
}

/** A short form of an option's value for an error message. Errors get logged, so secrets are left out. */
export function showValue(value: unknown, path: readonly (string | number)[]): string {
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list';
  if (typeof value === 'object' && value !== null) return 'an object';
  if (value !== '' && path.some((step) => SECRET_OPTION.test(String(step))))
    return `a ${typeof value} (not shown)`;
  if (typeof value !== 'string') return typeof value === 'bigint' ? `${value}n` : String(value);
  const shown = withoutCredentials(value).replace(/(:\/\/[^?]*\?).+/s, '$1...');
  return JSON.stringify(shown.length > 80 ? `${shown.slice(0, 80)}...` : shown);
}
