// Chooses a target's transport by the scheme of its URL. A new transport is a folder beside `http1`, and a line here.
import type { Address, Scheme } from '../targets/address.js';
import type { Connector } from './connector.js';
import { Http1Origin } from './http1/origin.js';
import type { Origin } from './types.js';

type OpenOrigin = (address: Address, connector: Connector) => Origin;

const http2Module = () => require('./http2/origin.js') as typeof import('./http2/origin.js');
const httpProxyModule = () => require('./http-proxy/origin.js') as typeof import('./http-proxy/origin.js');
const brokerModule = () => require('./broker/origin.js') as typeof import('./broker/origin.js');

const http1 = (address: Address, connector: Connector) => new Http1Origin(address, connector);

const chosenHttp1: OpenOrigin = (address, connector) => {
  const { httpProxy } = connector.settings;
  return httpProxy
    ? new (httpProxyModule().HttpProxyOrigin)(address, connector, httpProxy)
    : http1(address, connector);
};

const http2: OpenOrigin = (address, connector) => new (http2Module().Http2Origin)(http1(address, connector));

const broker: OpenOrigin = (address, { settings }) => new (brokerModule().BrokerOrigin)(address, settings);

const ORIGINS: Record<Scheme, OpenOrigin> = {
  http: (address, connector) =>
    (connector.settings.http2 === 'always' ? http2 : chosenHttp1)(address, connector),
  https: (address, connector) => (connector.settings.http2 ? http2 : chosenHttp1)(address, connector),
  memory: broker,
  nats: broker,
  tls: broker,
  amqp: broker,
  amqps: broker,
  redis: broker,
  rediss: broker,
};

export const openOrigin: OpenOrigin = (address, connector) => ORIGINS[address.scheme](address, connector);
