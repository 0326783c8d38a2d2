// NTLM and Negotiate sign in a connection, not a request (RFC 4559). A client that uses them therefore gets a
// connection to the target for itself, and its replies are private even when its request carries no credential.
import type { Socket } from 'node:net';

const SCHEMES = /^\s*(?:ntlm|negotiate|kerberos)(?:\s|$)/i;

export const signsInConnection = (authorization: string | undefined): boolean =>
  authorization !== undefined && SCHEMES.test(authorization);

/** One client connection's sign-in to one service. */
export class ConnectionLogin {
  /** The URL of the target that it signed in to. */
  target: string | undefined = undefined;
  ended = false;

  private readonly socket: Socket | undefined;
  private readonly listeners = new Set<(login: ConnectionLogin) => void>();

  /** Without a socket, as in a call from code, it lasts for one request. */
  constructor(
    socket: Socket | undefined,
    readonly clientAddress: string,
  ) {
    if (!socket || socket.destroyed) this.ended = true;
    else (this.socket = socket).once('close', this.end);
  }

  onEnd(listener: (login: ConnectionLogin) => void): void {
    this.listeners.add(listener);
  }

  readonly end = (): void => {
    this.ended = true;
    this.socket?.off('close', this.end);
    for (const listener of this.listeners) listener(this);
    this.listeners.clear();
  };
}
