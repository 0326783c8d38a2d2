/** RFC 9113, section 7. */
const NO_ERROR = 0;
const INTERNAL_ERROR = 2;
const REFUSED_STREAM = 7;

/** A target has reset one HTTP/2 stream, and kept its connection. */
export class StreamReset extends Error {
  readonly code = 'ERR_HTTP2_STREAM_ERROR';

  constructor(
    readonly rstCode: number,
    cause?: Error,
  ) {
    super(cause?.message ?? `The stream was reset with code ${rstCode}`, { cause });
  }
}

/** The code for a client whose reply has begun. It must not say that the reply is whole, or the request untouched. */
export function resetCodeOf({ cause }: Error): number {
  const code = cause instanceof StreamReset ? cause.rstCode : INTERNAL_ERROR;
  return code === NO_ERROR || code === REFUSED_STREAM ? INTERNAL_ERROR : code;
}
