// A gateway's route changes a request before the service sees it, so it marks the request to keep its entries apart.
const PARTITION = Symbol('cache partition');

interface Marked {
  [PARTITION]?: string;
}

/** Marks add up: the calls of a batch inherit the mark of the batch's route, and then get their own route's. */
export function markPartition(req: object, key: string): void {
  (req as Marked)[PARTITION] = partitionOf(req) + key;
}

export const partitionOf = (req: object | undefined): string =>
  (req as Marked | undefined)?.[PARTITION] ?? '';
