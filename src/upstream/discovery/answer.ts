import { check, formatPath, OptionsError } from '../../core/options/check.js';
import { block } from '../../core/options/fields.js';
import { networkTargetList, MAX_TARGETS, type TargetInput } from '../targets/options.js';

const answer = block({ targets: networkTargetList });

/** Gives a copy, which the provider cannot change later. Throws unless every target is valid. */
export function checkAnswer(targets: unknown): TargetInput[] {
  if (Array.isArray(targets) && targets.length > MAX_TARGETS)
    throw new Error(`Discovery found ${targets.length} targets; a service can have ${MAX_TARGETS}`);
  try {
    return check(answer, { targets }, 'answer').targets;
  } catch (error) {
    if (!(error instanceof OptionsError)) throw error;
    const { path, message } = error.problems[0]!;
    throw new Error(`Discovery gave a list that is not valid. ${formatPath(path)}: ${message}`, {
      cause: error,
    });
  }
}
