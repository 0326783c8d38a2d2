import type { ServerResponse } from 'node:http';
import { join, sep } from 'node:path';
import { errorReply } from '../../core/http/errors.js';
import type { HeaderMap } from '../../core/http/headers.js';
import { isGetOrHead } from '../../core/http/methods.js';
import type { Reply } from '../../core/http/reply.js';
import { locate, type Middleware, type ProxyRequest } from '../../core/http/request.js';
import { destroyResponse, writeReply } from '../../core/http/write-reply.js';
import type { StaticSettings } from './options.js';
import { preferCompressed } from './precompressed.js';

interface SendError extends Error {
  status?: number;
  headers?: HeaderMap;
}

const FILE_HEADERS = ['cache-control', 'content-range', 'content-type', 'etag', 'last-modified'];
const FOR_A_YEAR = 'public, max-age=31536000, immutable';

/** `root` is absolute. Files and folders whose names start with a dot are not served. */
export function serveFolder(settings: StaticSettings): Middleware {
  const { root, index, fallback, maxAge, precompressed } = settings;
  const immutable = settings.immutable.map((folder) => join(root, folder, sep));
  const send = require('send') as typeof import('send');

  const sendFile = (req: ProxyRequest, res: ServerResponse, path: string, isFallback: boolean): void => {
    // The fallback gets no max-age: it is served at many URLs, and links to the current release's files.
    const stream = send(req, path, { root, index, dotfiles: 'ignore', maxAge: isFallback ? 0 : maxAge });
    if (precompressed) preferCompressed(stream, req, res);
    stream
      .on('headers', (_res: ServerResponse, file: string) => {
        if (!isFallback && immutable.some((folder) => file.startsWith(folder)))
          res.setHeader('cache-control', FOR_A_YEAR);
      })
      .on('directory', () => writeReply(res, isFallback ? errorReply('not_found') : toFolder(req)))
      .on('error', (error: SendError) => {
        if (res.headersSent) return destroyResponse(res);
        res.removeHeader('content-encoding');
        if (error.status === 404 && fallback && !isFallback && req.headers.accept?.includes('text/html'))
          return sendFile(req, res, encodeURI(`/${fallback}`), true);
        for (const name of FILE_HEADERS) res.removeHeader(name);
        writeReply(res, failure(error));
      })
      .pipe(res);
  };

  return (req, res) => {
    if (!isGetOrHead(req.method))
      return writeReply(res, errorReply('method_not_allowed', undefined, { allow: 'GET, HEAD' }));
    const { path } = locate(req);
    if (path === '') writeReply(res, toFolder(req));
    else sendFile(req, res, path, false);
  };
}

/** Relative links in a folder's page need the final slash. */
function toFolder(req: ProxyRequest): Reply {
  const { prefix, path, query } = locate(req);
  if (path.endsWith('/')) return errorReply('not_found');
  // Two slashes at the start would name another host.
  const location = `${prefix}${path}/`.replace(/^[/\\]+/, '/') + query;
  return { status: 301, headers: { location, 'content-length': '0' }, body: null };
}

function failure({ status, headers }: SendError): Reply {
  if (status === 412 || status === 416)
    return { status, headers: { ...headers, 'content-length': '0' }, body: null };
  if (status === 400) return errorReply('bad_request');
  return errorReply(status === 403 || status === 404 ? 'not_found' : 'internal_error');
}
