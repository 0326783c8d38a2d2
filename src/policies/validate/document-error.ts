/** A document or schema that cannot be used. The message starts with the place, where there is one. */
export class DocumentError extends Error {
  override name = 'DocumentError';
}
