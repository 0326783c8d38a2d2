import type { Middleware } from '../../core/http/request.js';

/** Shares requests out exactly by weight, and interleaved: a canary's 5% never come in one burst. */
export function splitBetween(weighted: readonly { serve: Middleware; weight: number }[]): Middleware {
  const shares = weighted.filter(({ weight }) => weight > 0).map((share) => ({ ...share, credit: 0 }));
  const total = shares.reduce((sum, { weight }) => sum + weight, 0);
  return (req, res) => {
    let chosen = shares[0]!;
    for (const share of shares) {
      share.credit += share.weight;
      if (share.credit > chosen.credit) chosen = share;
    }
    chosen.credit -= total;
    chosen.serve(req, res);
  };
}
