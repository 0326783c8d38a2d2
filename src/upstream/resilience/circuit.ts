// One target's circuit, as a pure state machine.

export type Circuit =
  /** `brokenBodies` is counted separately, because the good headers of such a reply count as a success. */
  | { state: 'closed'; failures: number; brokenBodies: number }
  | { state: 'open' }
  | { state: 'half-open'; successes: number };

export type Verdict = 'success' | 'failure' | 'whole-body' | 'broken-body';

export interface Thresholds {
  failureThreshold: number;
  successThreshold: number;
}

export const closedCircuit = (): Circuit => ({ state: 'closed', failures: 0, brokenBodies: 0 });

/** Returns the same object, perhaps with new counts, unless the state changes. */
export function judge(circuit: Circuit, verdict: Verdict, thresholds: Thresholds): Circuit {
  switch (circuit.state) {
    case 'closed':
      if (verdict === 'success') circuit.failures = 0;
      else if (verdict === 'failure') circuit.failures++;
      else circuit.brokenBodies = verdict === 'broken-body' ? circuit.brokenBodies + 1 : 0;
      return Math.max(circuit.failures, circuit.brokenBodies) >= thresholds.failureThreshold
        ? { state: 'open' }
        : circuit;
    case 'half-open':
      if (verdict === 'failure' || verdict === 'broken-body') return { state: 'open' };
      return verdict === 'success' && ++circuit.successes >= thresholds.successThreshold
        ? closedCircuit()
        : circuit;
    case 'open':
      return circuit;
  }
}
