const isFraming = (fact) => fact === 'request content-length' || fact === 'request transfer-encoding';

/** The rows of docs/differences-from-nginx.md, each with the differences that it covers. */
export const KNOWN = {
  'Forwarded headers': ({ fact, nginx }) => /^request x-forwarded-(for|host|proto)$/.test(fact) && !nginx,
  'Request id': ({ fact, nginx }) => /^(request|reply) x-request-id$/.test(fact) && !nginx,
  'Chunked request bodies': ({ target, name, fact }) =>
    name.startsWith('chunked') && (target === 'busybox' || isFraming(fact.replace('spelling of ', ''))),
  'Connection headers': ({ name, fact }) =>
    fact === 'request connection' || (name === 'h2c offer' && fact === 'reply keep-alive'),
  'Hop-by-hop headers': ({ fact, ours }) => /^request (x-hop|proxy-authorization)$/.test(fact) && !ours,
  TE: ({ fact, ours, nginx }) => fact === 'request te' && ours === 'trailers' && !nginx,
  'Repeated request headers': ({ fact, ours }) =>
    (fact === 'request x-twice' && ours === 'a, b') || (fact === 'request user-agent' && ours === 'a'),
  'Underscores and dots in names': ({ name, fact, nginx }) =>
    name === 'odd names' && /^request x.(under|dot)$/.test(fact) && !nginx,
  'Dot segments': ({ name, ours }) => /^path .*\/(\.|%2e)+\//.test(name) && ours === '400',
  'Bad escapes': ({ name }) => name === 'path /%zz' || name === 'path /%00',
  TRACE: ({ name, nginx }) => name === 'TRACE' && nginx === '405',
  'Unknown expectations': ({ name, ours }) => name === 'unknown Expect' && ours === '417',
  'Server and X-Accel headers': ({ fact }) => fact === 'reply server' || fact === 'reply x-accel-expires',
  'Spelling of Content-Type': ({ fact, ours }) =>
    fact === 'spelling of reply content-type' && ours === 'Content-type',
  'Length of a 204': ({ name, fact, ours }) =>
    name === 'status 204' && fact === 'reply content-length' && !ours,
};
