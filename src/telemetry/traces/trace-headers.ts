/** Puts an attempt's own trace headers in the place of the client's, in a flat list of names and values. */
export function replaceTraceHeaders(headers: string[], own: Record<string, string>): void {
  const added = Object.entries(own).map(([name, value]) => [name.toLowerCase(), value] as const);
  const replaced = added.map(([name]) => name);
  // The client's `tracestate` belongs to its `traceparent`. What is valid of it is among the attempt's own.
  if (replaced.includes('traceparent')) replaced.push('tracestate');
  for (let index = headers.length - 2; index >= 0; index -= 2)
    if (replaced.includes(headers[index]!)) headers.splice(index, 2);
  headers.push(...added.flat());
}
