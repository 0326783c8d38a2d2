// A pino transport that starts only once pino has sent its config, as pino-opentelemetry-transport does.
import { appendFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const build = createRequire(import.meta.resolve('pino'))('pino-abstract-transport');

export default ({ file }) =>
  build(
    async (source) => {
      for await (const line of source) appendFileSync(file, line[source.messageKey]);
    },
    { expectPinoConfig: true },
  );
