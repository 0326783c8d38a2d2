// The API server's address and credentials. Read for each request, because the kubelet rotates the files.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parseTargetUrl, type Address } from '../../targets/address.js';
import { originOf } from '../host.js';
import { LABEL, type KubernetesSettings } from './options.js';

const POD_SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

export interface Access {
  server: Address;
  namespace: string;
  token: string | undefined;
  ca: KubernetesSettings['ca'];
}

export async function readAccess(settings: KubernetesSettings): Promise<Access> {
  const { apiServer, serviceAccountPath } = settings;
  const server = parseTargetUrl(apiServer ?? ownCluster())!;
  // Don't send the pod's token to another cluster.
  const folder = serviceAccountPath ?? (apiServer ? undefined : POD_SERVICE_ACCOUNT);
  const read = async (name: string, required = false): Promise<string | undefined> => {
    if (folder === undefined) return undefined;
    try {
      return (await readFile(join(folder, name), 'utf8')).trim();
    } catch (error) {
      if (required || (error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
      return undefined;
    }
  };
  const [token, ca, namespace = 'default'] = await Promise.all([
    settings.token ?? read('token', true),
    settings.ca ?? read('ca.crt'),
    settings.namespace ?? read('namespace'),
  ]);
  if (!LABEL.test(namespace)) throw new Error(`the "namespace" file in ${folder} does not hold a name`);
  return { server, namespace, token, ca };
}

function ownCluster(): string {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env;
  const origin = originOf('https', host, Number(port));
  if (origin) return origin;
  throw new Error(
    'KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT give no address; outside a pod, set kubernetes.apiServer',
  );
}
