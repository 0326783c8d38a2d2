export const SITE = '/cgi-bin/site';
const ECHO = `${SITE}/echo`;
const LARGE = Buffer.alloc(2_000_000, 'abcdefg');
const CHUNKED = { 'Transfer-Encoding': 'chunked' };

const get = (path, headers = {}, method = 'GET') => ({ method, path, headers });
const sized = (method, body, headers = {}, path = ECHO) => ({
  method,
  path,
  body,
  headers: { 'Content-Length': body.length, ...headers },
});
const chunked = (body) => ({ method: 'POST', path: ECHO, body, headers: CHUNKED });
const each = (values, entry) => Object.fromEntries(values.map(entry));

/** Sent in this order, each by a new client. */
export const REQUESTS = {
  ...each(['GET', 'HEAD', 'DELETE', 'OPTIONS', 'TRACE'], (method) => [method, get(ECHO, {}, method)]),
  ...each(['POST', 'PUT', 'PATCH', 'DELETE', 'PROPFIND', 'GET'], (method) => [
    `${method} with a body`,
    sized(method, 'a=1'),
  ]),
  ...each(['POST', 'GET', 'DELETE'], (method) => [`${method} with a length of 0`, sized(method, '')]),
  'large POST': sized('POST', LARGE),
  'chunked POST': chunked('a=1'),
  'chunked large POST': chunked(LARGE),
  'chunked empty POST': chunked(''),
  Expect: sized('POST', LARGE, { Expect: '100-continue' }),
  'unknown Expect': sized('POST', 'a=1', { Expect: 'other' }),

  file: get('/files/large.txt'),
  'empty file': get('/files/empty.txt'),
  'missing file': get('/files/missing'),
  folder: get('/files/folder'),
  'HEAD of a file': get('/files/large.txt', {}, 'HEAD'),
  'unmodified file': get('/files/large.txt', { 'If-Modified-Since': 'Fri, 01 Jan 2100 00:00:00 GMT' }),
  ...each(['10-19', '500000-', '-5', '0-1,5-6', '9999999-'], (range) => [
    `range ${range}`,
    get('/files/large.txt', { Range: `bytes=${range}` }),
  ]),

  ...each([201, 204, 304, 404, 500, 503], (status) => [`status ${status}`, get(`${SITE}/status?${status}`)]),
  ...each(['own', 'path', 'other'], (place) => [`redirect to ${place}`, get(`${SITE}/redirect?${place}`)]),
  'reply of unknown length': get(`${SITE}/stream`),
  'HTTP/1.0 reply': get(`${SITE}/old`),
  'odd reply headers': get(`${SITE}/headers`),

  spelling: get(ECHO, { SOAPAction: '"a"', 'x-lower': '1', 'X-UPPER': '1' }),
  'odd values': get(ECHO, { 'X-Empty': '', 'X-Latin': 'café', 'X-Long': 'a'.repeat(4000), 'X-Tab': 'a\tb' }),
  'repeated headers': get(ECHO, { 'X-Twice': ['a', 'b'], Cookie: 'a=1; b=2', 'User-Agent': ['a', 'b'] }),
  'odd names': get(ECHO, { X_Under: '1', 'X.Dot': '1' }),
  'hop-by-hop headers': get(ECHO, {
    Connection: 'close, X-Hop',
    'X-Hop': '1',
    'Keep-Alive': 'timeout=9',
    TE: 'trailers',
    'Proxy-Authorization': 'Basic eDp5',
  }),
  'h2c offer': sized('POST', 'a=1', { Connection: 'Upgrade', Upgrade: 'h2c' }),
  ...each(
    [
      '/a%20b',
      '/a%2Fb',
      '//a//',
      '/%C3%A9',
      '/a;b=1',
      '/a+b:@,',
      '/[a]|{b}',
      '?',
      '?a=%zz&b[]=1&c=/../?',
      '/./a',
      '/a/../b',
      '/a/%2e%2e/b',
      '/%zz',
      '/%00',
    ],
    (rest) => [`path ${rest}`, get(ECHO + rest)],
  ),
};

/** The target refuses each of these without reading its body, which looks like a request. */
export const REFUSED = [10, 5000].map((count) =>
  sized('POST', 'GET /x HTTP/1.1\r\n\r\n'.repeat(count), { Connection: 'keep-alive' }, `${SITE}/refuse`),
);
