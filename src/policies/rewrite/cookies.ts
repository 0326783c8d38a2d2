import type { RewriteCookiesOptions } from './options.js';

const ATTRIBUTE = /;\s*(domain|path)\s*=([^;]*)/gi;

/** Browsers ignore a domain's case and its leading dot. */
const normalizeDomain = (domain: string): string => domain.toLowerCase().replace(/^\./, '');

/** Changes the Domain and Path of one Set-Cookie line. An attribute that it does not have is not added. */
export function rewriteCookie(line: string, rules: RewriteCookiesOptions): string {
  return line.replace(ATTRIBUTE, (whole, name: string, given: string) => {
    const attribute = name.toLowerCase() as keyof RewriteCookiesOptions;
    const rule = rules[attribute];
    const normalize = attribute === 'domain' ? normalizeDomain : (path: string) => path;
    const matches = (old: string): boolean => normalize(old) === normalize(given.trim());
    const value = typeof rule === 'object' ? rule[Object.keys(rule).find(matches) ?? '*'] : rule;
    if (value === undefined) return whole;
    return value === '' ? '' : `; ${name}=${value}`;
  });
}
