import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { errorCode, Findings } from '../../gateway/plan/findings.js';
import { examine, type Plan } from '../../gateway/plan/plan.js';
import { formatPath, type OptionProblem } from '../../core/options/check.js';
import { decode, EncodingError } from './decode.js';
import { ConfigDocument, type Located } from './document.js';
import { Values } from './values.js';
import type { Environment } from './variables.js';

export interface LoadedConfig {
  /** `undefined` when there are errors. */
  plan: Plan | undefined;
  /** Each is `file:line:column: path: message`. */
  errors: string[];
  warnings: string[];
  /** The config and the files that it names. */
  files: string[];
}

const MAX_BYTES = 16 * 2 ** 20;

const UNREADABLE: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'this is a folder; name the config file in it',
  EACCES: 'this user may not read the file',
};

/** Reads and checks a YAML or JSON file. It starts nothing. */
export function loadConfig(file: string, env: Environment = process.env): LoadedConfig {
  const failed = (errors: string[]): LoadedConfig => ({
    plan: undefined,
    errors,
    warnings: [],
    files: [file],
  });
  const format = ({ line, column, path, message }: Located): string =>
    `${file}:${line}:${column}: ${path.length > 0 ? `${formatPath(path)}: ` : ''}${message}`;

  let source: string;
  try {
    if (statSync(file).size > MAX_BYTES)
      return failed([`${file}: larger than 16 MiB; is it the right file?`]);
    source = decode(readFileSync(file));
  } catch (error) {
    if (error instanceof EncodingError) return failed([`${file}:${error.line}:1: ${error.message}`]);
    return failed([`${file}: ${UNREADABLE[errorCode(error)] ?? `cannot be read (${errorCode(error)})`}`]);
  }
  const document = new ConfigDocument(source);
  if (document.errors.length > 0) return failed(document.errors.map(format));
  if (document.value === null)
    return failed([`${file}:1:1: the file is empty; expected "services" and "routes"`]);

  const findings = new Findings(dirname(resolve(file)));
  const values = new Values(document, env, findings);
  const plan = examine(values.config, findings);
  if (plan?.routes.length === 0)
    findings.warnings.push({
      path: ['routes'],
      message: 'there are none, so no request reaches a service; add one such as { path: /, service: NAME }',
    });
  const lines = (problems: OptionProblem[]): string[] =>
    problems
      .map((problem) => ({
        ...document.locate(problem.path),
        ...problem,
        message: values.withoutSecrets(problem),
      }))
      .sort((a, b) => a.line - b.line || a.column - b.column)
      .map(format);
  return {
    plan,
    errors: lines(findings.problems),
    warnings: lines(findings.warnings),
    files: [file, ...findings.files],
  };
}
