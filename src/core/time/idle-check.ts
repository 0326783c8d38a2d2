// An idle socket may hold a close, or bytes that would pass for the next reply. So a request is written only after the
// event loop has polled that socket since its last reply. One immediate serves all the sockets that are lent in a turn.
import type { Clock } from './clock.js';

export interface IdleConnection {
  /** The check's `round` when its last reply ended. */
  readonly idleSinceRound: number;
  onChecked(): void;
}

export class IdleCheck {
  /** Goes up after each poll that a connection was waiting for. */
  round = 0;
  private unchecked: IdleConnection[] = [];

  constructor(private readonly clock: Clock) {}

  checkSoon(connection: IdleConnection): void {
    if (this.unchecked.push(connection) === 1) this.clock.afterPoll(this.endRound);
  }

  private readonly endRound = (): void => {
    const due = this.unchecked;
    const ended = this.round++;
    this.unchecked = [];
    for (const connection of due) {
      // Its reply may have come in the very poll that has just ended.
      if (connection.idleSinceRound === ended) this.checkSoon(connection);
      else connection.onChecked();
    }
  };
}
