import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Middleware } from '../../core/http/request.js';

export interface Side {
  id: string;
  weight: number;
  serve: Middleware;
  /** Absent if the side gets its share even while it is down. */
  isUp?: (() => boolean) | undefined;
}

/** Gives a client's place among all clients, from 0 up to 1. */
export type PlaceOf = (req: IncomingMessage, res: ServerResponse) => number;

export function splitBetween(all: readonly Side[], placeOf?: PlaceOf): Middleware {
  const sides = all.filter(({ weight }) => weight > 0);
  if (placeOf) return byClient(sides, placeOf);
  const shares = sides.map((side) => ({ ...side, credit: 0 }));
  const failsOver = sides.some(({ isUp }) => isUp);
  return (req, res) => nextInTurn(failsOver ? living(shares) : shares).serve(req, res);
}

/** With every side down, each keeps its share and answers as it can: from its cache, or with its own error. */
function living<Share extends Side>(sides: readonly Share[]): readonly Share[] {
  const up = sides.filter(({ isUp }) => isUp?.() ?? true);
  return up.length > 0 ? up : sides;
}

/** Shares requests out exactly by weight, and interleaved: a canary's 5% never come in one burst. */
function nextInTurn(shares: readonly (Side & { credit: number })[]): Side {
  let chosen = shares[0]!;
  let total = 0;
  for (const share of shares) {
    total += share.weight;
    share.credit += share.weight;
    if (share.credit > chosen.credit) chosen = share;
  }
  chosen.credit -= total;
  return chosen;
}

function byClient(given: readonly Side[], placeOf: PlaceOf): Middleware {
  // By name, so that reordering the config moves no client.
  const sides = given.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  return (req, res) => {
    const { side, within } = sideAt(sides, placeOf(req, res));
    const chosen = side.isUp?.() === false ? standIn(side, sides, within) : side;
    chosen.serve(req, res);
  };
}

function standIn(down: Side, sides: readonly Side[], within: number): Side {
  const up = living(sides);
  return up.includes(down) ? down : sideAt(up, within).side;
}

/** The sides lie end to end, each as long as its weight. `within` is the place inside the side, from 0 up to 1. */
function sideAt(sides: readonly Side[], place: number): { side: Side; within: number } {
  let left = place * sides.reduce((sum, { weight }) => sum + weight, 0);
  for (const side of sides) {
    if (left < side.weight) return { side, within: left / side.weight };
    left -= side.weight;
  }
  return { side: sides.at(-1)!, within: 0 };
}
