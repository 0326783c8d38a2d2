// Finds the requests that sign in a connection or ride on one that is signed in, and keeps their replies private.
import type { Socket } from 'node:net';
import { clientAddress } from '../../core/http/client.js';
import { ConnectionLogin, signsInConnection } from '../../core/http/connection-login.js';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import { headerText, type HeaderMap } from '../../core/http/headers.js';

/** A list's members, with commas inside quotes left alone. */
const MEMBERS = /(?:"[^"]*"|[^,])+/g;
const FOR_SHARED_CACHES = /^(?:public|private|s-maxage)(?:=|$)/i;

export class ConnectionAuth {
  private readonly logins = new WeakMap<Socket, ConnectionLogin>();

  readonly stage: Stage = (next) => (exchange) => {
    const login = (exchange.login = this.loginOf(exchange));
    if (!login) return next(exchange);
    return next(exchange).then((reply) => {
      login.target = exchange.target ?? login.target;
      makePrivate(reply.headers);
      return reply;
    });
  };

  private loginOf({ received, res, headers, trust }: Exchange): ConnectionLogin | undefined {
    const socket = res && (received.socket ?? undefined);
    const earlier = socket && this.logins.get(socket);
    const signsIn = signsInConnection(headerText(headers.authorization));
    if (!earlier && !signsIn) return undefined;
    // A proxy in front may send several clients' requests down one connection.
    const address = clientAddress(received, trust);
    if (earlier?.clientAddress === address) return earlier;
    if (!signsIn) return undefined;
    earlier?.end();
    const login = new ConnectionLogin(socket, address);
    if (socket) this.logins.set(socket, login);
    return login;
  }
}

/** A cache further on sees no credential in the request, and could not tell. */
function makePrivate(headers: HeaderMap): void {
  const directives = headerText(headers['cache-control'])?.match(MEMBERS) ?? [];
  const kept = directives.map((each) => each.trim()).filter((each) => each && !FOR_SHARED_CACHES.test(each));
  headers['cache-control'] = ['private', ...kept].join(', ');
  delete headers['cdn-cache-control'];
  delete headers['surrogate-control'];
}
