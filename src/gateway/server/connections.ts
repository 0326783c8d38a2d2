// What each client connection is doing. One sweep serves them all, so a request sets no timer of its own.
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { endIfEndless } from '../../core/http/endless.js';
import { closeAfterResponse } from '../../core/node-internals/keep-alive.js';
import { writeQueueSize } from '../../core/node-internals/write-queue.js';
import { now } from '../../core/time/alarm.js';

class ClientConnection {
  /** The latest; any earlier one finishes before it. */
  response: ServerResponse | undefined = undefined;
  sent = 0;
  unsent = 0;
  movedAt = now();
  /** How much had been read when a drain last found it idle. */
  idleAt = -1;

  get busy(): boolean {
    return this.response !== undefined && !this.response.writableFinished;
  }
}

export class Connections {
  private readonly all = new Map<Socket, ClientConnection>();
  private draining = false;

  add(socket: Socket): void {
    if (this.all.has(socket)) return;
    this.all.set(socket, new ClientConnection());
    socket.once('close', () => this.all.delete(socket));
  }

  remove(socket: Socket): void {
    this.all.delete(socket);
  }

  serving(socket: Socket, response: ServerResponse): void {
    const connection = this.all.get(socket);
    if (connection) connection.response = response;
    if (this.draining) closeAfterResponse(response);
  }

  get size(): number {
    return this.all.size;
  }

  /** Cuts clients that have stopped reading, and lets go of responses that are over. */
  sweep(sendTimeout: number): void {
    const time = now();
    for (const [socket, connection] of this.all) {
      if (!connection.busy) connection.response = undefined;
      const waiting = socket.writableLength;
      const [sent, unsent] = waiting > 0 ? [socket.bytesWritten - waiting, writeQueueSize(socket)] : [-1, 0];
      if (waiting === 0 || sent !== connection.sent || unsent !== connection.unsent)
        Object.assign(connection, { sent, unsent, movedAt: time });
      else if (sendTimeout > 0 && time - connection.movedAt >= sendTimeout) socket.destroy();
    }
  }

  /**
   * Each response from now on ends its connection. One is closed unasked only if two calls in a row find it
   * idle: a client that is using it may have a request on the way, which would be lost.
   */
  drain(): void {
    this.draining = true;
    for (const [socket, connection] of this.all) {
      const { busy, response } = connection;
      if (busy && !response!.headersSent) closeAfterResponse(response!);
      if (busy) endIfEndless(response!);
      if (!busy && connection.idleAt === socket.bytesRead) socket.destroy();
      connection.idleAt = busy ? -1 : socket.bytesRead;
    }
  }
}
