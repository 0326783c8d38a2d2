// The two messages of grpc.health.v1.Health/Check. Each has one field, which is too little to load protobuf for.
import { grpcStatusIn, type GrpcStatus } from '../../core/http/grpc-status.js';
import type { HeaderMap } from '../../core/http/headers.js';
import type { BodySink } from '../../core/http/reply.js';

export const CHECK_PATH = '/grpc.health.v1.Health/Check';
export const CHECK_HEADERS = { 'content-type': 'application/grpc', te: 'trailers' };

/** A flag for compression, and the message's length. */
const PREFIX_BYTES = 5;
const SERVICE_TAG = 0x0a;
const STATUS_TAG = 0x08;
const SERVING_STATUSES = ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'];

/** The empty name stands for the whole server. */
export function checkRequest(service: string): Buffer {
  const name = Buffer.from(service);
  const field = name.length > 0 ? [SERVICE_TAG, ...varint(name.length), ...name] : [];
  const message = Buffer.concat([Buffer.alloc(PREFIX_BYTES), Buffer.from(field)]);
  message.writeUInt32BE(field.length, 1);
  return message;
}

const varint = (value: number): number[] =>
  value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(value >>> 7)];

export class CheckReply implements BodySink {
  private start = Buffer.alloc(0);
  private status: GrpcStatus | undefined;

  constructor(headers: HeaderMap) {
    this.status = grpcStatusIn(headers);
  }

  /** Why the target is not healthy, or nothing. */
  get problem(): string | undefined {
    if (this.status !== 'OK') return this.status ? `gRPC status ${this.status}` : 'No gRPC status';
    const [tag, value = 0] = this.start.subarray(PREFIX_BYTES);
    const serving = (tag === STATUS_TAG && SERVING_STATUSES[value]) || 'UNKNOWN';
    return serving === 'SERVING' ? undefined : `Serving status ${serving}`;
  }

  data(chunk: Buffer): boolean {
    const { start } = this;
    this.start = Buffer.concat([start, chunk], Math.min(start.length + chunk.length, PREFIX_BYTES + 2));
    return true;
  }

  end(trailers?: HeaderMap): void {
    this.status ??= grpcStatusIn(trailers);
  }

  error(): void {}
}
