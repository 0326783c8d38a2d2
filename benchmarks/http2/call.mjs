export const METHOD = '/bench.Echo/Unary';
export const MESSAGE = Buffer.alloc(100, 'm');
/** The message as it travels: not compressed, and with its length in front. */
export const FRAMED = Buffer.concat([Buffer.from([0, 0, 0, 0, MESSAGE.length]), MESSAGE]);
