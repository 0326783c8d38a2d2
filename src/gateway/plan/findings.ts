import { readFileSync, statSync, type Stats } from 'node:fs';
import { resolve } from 'node:path';
import type { z } from 'zod';
import { check, OptionsError, type OptionProblem } from '../../core/options/check.js';
import { nearest } from '../../core/options/nearest.js';
import { showValue } from '../../core/options/show-value.js';

export type Path = OptionProblem['path'];

/** Each guess reads every known name, so thousands of them would take minutes. */
const MAX_GUESSES = 20;

/** Gathers what is wrong with a config, so that one run can report all of it. */
export class Findings {
  readonly problems: OptionProblem[] = [];
  readonly warnings: OptionProblem[] = [];
  /** The files that were read, or that could not be. */
  readonly files = new Set<string>();
  private readonly places = new Set<string>();
  private readonly guesses = new Map<string, string | undefined>();

  constructor(
    readonly baseDir: string,
    readonly readings = new Map<string, unknown>(),
  ) {}

  /** Reads the disk once for each key. Given the same `readings`, a worker sees the files as the primary saw them. */
  once<Value>(key: string, read: () => Value): Value {
    if (!this.readings.has(key)) this.readings.set(key, read());
    return this.readings.get(key) as Value;
  }

  has(path: Path): boolean {
    return this.places.has(JSON.stringify(path));
  }

  /** Keeps only the first problem at a path, since later ones follow from it. */
  add(path: Path, message: string): void {
    if (!this.has(path)) this.problems.push({ path, message });
    this.places.add(JSON.stringify(path));
  }

  expected(path: Path, value: unknown, what: string): void {
    this.add(path, `${value === undefined ? 'missing' : `got ${showValue(value, path)}`}; expected ${what}`);
  }

  /** The service that a wrong name was probably meant to be. Only the first few names get a guess. */
  guessService(name: string, services: ReadonlyMap<string, unknown>): string | undefined {
    if (!this.guesses.has(name) && this.guesses.size < MAX_GUESSES)
      this.guesses.set(name, nearest(name, [...services.keys()]));
    return this.guesses.get(name);
  }

  /** `undefined` if the value has a problem. */
  check<Schema extends z.ZodType>(path: Path, schema: Schema, value: unknown): z.output<Schema> | undefined {
    try {
      return check(schema, value, 'config');
    } catch (error) {
      if (!(error instanceof OptionsError)) throw error;
      for (const problem of error.problems) this.add([...path, ...problem.path], problem.message);
      return undefined;
    }
  }

  resolve(name: string): string {
    return resolve(this.baseDir, name);
  }

  stat(name: string): Pick<Stats, 'isDirectory' | 'isFile'> | undefined {
    try {
      const { folder, file } = this.once(`stat ${name}`, () => {
        const stats = statSync(this.resolve(name));
        return { folder: stats.isDirectory(), file: stats.isFile() };
      });
      return { isDirectory: () => folder, isFile: () => file };
    } catch {
      return undefined;
    }
  }

  readPem(path: Path, name: string): string | undefined {
    this.files.add(this.resolve(name));
    try {
      const contents = this.once(`pem ${name}`, () => readFileSync(this.resolve(name), 'utf8'));
      if (contents.includes('-----BEGIN ')) return contents;
      this.expected(path, name, 'a file in PEM format');
    } catch (error) {
      if (name.includes('-----BEGIN ')) this.add(path, 'expected the name of a file, not its contents');
      else this.expected(path, name, `a file that can be read (${errorCode(error)}), from ${this.baseDir}`);
    }
    return undefined;
  }
}

export const errorCode = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? 'unknown error';
