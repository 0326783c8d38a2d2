const GRPC_TYPE = /^application\/grpc(?:$|[+;\s])/i;

/** Whether a request or reply is gRPC. gRPC-Web is not: it is plain HTTP, with its status in the body. */
export function isGrpc(headers: { readonly 'content-type'?: string | string[] | undefined }): boolean {
  const type = headers['content-type'];
  return typeof type === 'string' && GRPC_TYPE.test(type);
}
