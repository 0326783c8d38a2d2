// A gRPC echo that takes 5 ms, and can be told to take longer.
import grpc from '@grpc/grpc-js';
import { asIs } from '../support/grpc.mjs';
import { METHOD } from './call.mjs';

let extra = 0;
process.on('message', (message) => (extra = message.extra));

const server = new grpc.Server();
server.register(
  METHOD,
  (call, reply) => setTimeout(reply, 5 + extra, null, call.request),
  asIs,
  asIs,
  'unary',
);
server.bindAsync(
  `127.0.0.1:${JSON.parse(process.argv[2]).port}`,
  grpc.ServerCredentials.createInsecure(),
  (error) => {
    if (error) throw error;
  },
);
