// An idle socket may hold a close, or bytes that would pass for the next reply. So a request is written only after the
// event loop has polled that socket since its last reply. One immediate serves all the sockets that are lent in a turn.
import { afterPoll } from '../../../core/time/alarm.js';

export interface IdleConnection {
  /** What `currentRound` gave when its last reply ended. */
  readonly idleSinceRound: number;
  onChecked(): void;
}

let round = 0;
let unchecked: IdleConnection[] = [];

export const currentRound = (): number => round;

export function checkSoon(connection: IdleConnection): void {
  if (unchecked.push(connection) === 1) afterPoll(endRound);
}

function endRound(): void {
  const due = unchecked;
  const ended = round++;
  unchecked = [];
  for (const connection of due) {
    // Its reply may have come in the very poll that has just ended.
    if (connection.idleSinceRound === ended) checkSoon(connection);
    else connection.onChecked();
  }
}
