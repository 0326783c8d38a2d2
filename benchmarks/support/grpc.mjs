// gRPC with plain buffers as messages, so that no time goes to protobuf.
import grpc from '@grpc/grpc-js';

export const asIs = (bytes) => bytes;

/** A client on a connection of its own, which hides no failure by retrying. */
export const grpcClient = (port) =>
  new grpc.Client(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
    'grpc.enable_retries': 0,
    'grpc.enable_http_proxy': 0,
    'grpc.use_local_subchannel_pool': 1,
  });

/** Resolves to the name of the status, or to WRONG_REPLY. */
export function unary(client, method, message, timeout = 5000) {
  return new Promise((resolve) => {
    client.makeUnaryRequest(method, asIs, asIs, message, { deadline: Date.now() + timeout }, (error, reply) =>
      resolve(error ? grpc.status[error.code] : reply.equals(message) ? 'OK' : 'WRONG_REPLY'),
    );
  });
}
