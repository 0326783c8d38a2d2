// What the app's SDK has registered. Our own copy of the API would hide it if the SDK's copy is older, although
// the calls that we make are the same in every 1.x.
import type { ContextManager, TextMapPropagator, TracerProvider } from '@opentelemetry/api';

interface Registered {
  trace?: TracerProvider;
  context?: ContextManager;
  propagation?: TextMapPropagator<unknown>;
}

/** Shared by every 1.x copy of the API. */
const API = Symbol.for('opentelemetry.js.api.1');

export const registered = (): Registered | undefined => (globalThis as { [API]?: Registered })[API];
