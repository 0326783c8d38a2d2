import { isPlainObject } from '../../core/options/plain.js';
import { DocumentError } from '../../policies/validate/document-error.js';
import { apiModule, documentModule } from '../../policies/validate/options.js';
import type { Findings, Path } from './findings.js';

/** The options with the file of `validate.openapi` read into them, so that a reload sees a change to it. */
export function withOpenApiFile<Options extends { validate?: unknown }>(
  options: Options,
  path: Path,
  findings: Findings,
): Options {
  const { validate } = options;
  if (!isPlainObject(validate) || typeof validate.openapi !== 'string') return options;
  try {
    const name = validate.openapi.includes('://') ? validate.openapi : findings.resolve(validate.openapi);
    const openapi = findings.once(`openapi ${name}`, () =>
      documentModule().readDocument(name, (file) => findings.files.add(file)),
    );
    apiModule().compileApi(openapi);
    return { ...options, validate: { ...validate, openapi } };
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error;
    findings.add([...path, 'validate', 'openapi'], error.message);
    return { ...options, validate: false };
  }
}
