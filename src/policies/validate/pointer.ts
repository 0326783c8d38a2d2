/** What the steps of a JSON Pointer lead to, through own members only. */
export const valueAt = (root: unknown, steps: string[]): unknown =>
  steps.reduce<unknown>(
    (at, step) =>
      typeof at === 'object' && at !== null && Object.hasOwn(at, step) ? Reflect.get(at, step) : undefined,
    root,
  );
