import { Resolver } from 'node:dns/promises';
import { expect } from 'vitest';
import { startProcess } from '../../support/binaries.js';
import { eventually } from '../../support/client.js';
import { freePort } from '../../support/servers.js';

/** A real dnsmasq on loopback that knows the zone `test` and forwards nothing. A change of records restarts it. */
export async function startDnsmasq(records: string[] = []) {
  const port = await freePort();
  const servers = [`127.0.0.1:${port}`];
  const resolver = new Resolver({ timeout: 200, tries: 1 });
  resolver.setServers(servers);
  let running;
  const stop = async () => {
    await running?.stop();
    running = undefined;
  };
  const restart = async () => {
    running = startProcess('dnsmasq', [
      ...['--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--local=/test/'],
      ...['--bind-interfaces', '--listen-address=127.0.0.1', `--port=${port}`],
      ...['--host-record=here.test,127.0.0.1', ...records.map((record) => `--${record}`)],
    ]);
    await eventually(async () => expect(await resolver.resolve4('here.test')).toEqual(['127.0.0.1']));
  };
  const setRecords = async (next) => {
    records = next;
    if (!running) return;
    await stop();
    await restart();
  };
  await restart();
  return {
    stop,
    restart,
    setRecords,
    set: (ports) => setRecords(ports.map((own) => `srv-host=_http._tcp.users.test,here.test,${own}`)),
    discovery: (dns?) => ({ type: 'dns', serviceName: '_http._tcp.users.test', dns: { servers, ...dns } }),
  };
}
