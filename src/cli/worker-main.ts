// What each worker process runs.
import { asError } from '../core/http/errors.js';
import { runWorker } from '../gateway/workers/worker.js';
import { reportEvents } from './report-events.js';

// Keep serving if stderr is closed.
process.stderr.on('error', () => {});
runWorker({
  onStart: (gateway, worker) => reportEvents(gateway.registry, `[worker ${worker}] `),
  onStop(error) {
    if (error !== undefined) console.error(asError(error).message);
    // The access log is flushed at exit. This waits for what plugins have printed.
    process.stdout.write('', () => process.exit(error === undefined ? 0 : 1));
  },
});
