import { freePort, local, startScript } from '../support/processes.mjs';

/** Starts a script of this folder, and resolves once it says that it is ready. */
export async function startReady(script, settings, options) {
  const child = startScript(`brokers/${script}`, settings, options);
  const ready = await Promise.race([child.reply(), child.exited.then(() => undefined)]);
  if (!ready) throw new Error(`${script} ended before it was ready`);
  return child;
}

export async function startServer(script, settings, options) {
  const port = await freePort();
  return Object.assign(await startReady(script, { ...settings, port }, options), { port, url: local(port) });
}

/** Gives the status. */
export async function post(url, data) {
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify(data) });
  await response.arrayBuffer();
  return response.status;
}
