// Core NATS pushes messages whether or not a worker is free. This holds them until one is.
const MAX_MESSAGES = 10_000;
const MAX_BYTES = 64 * 1024 * 1024;

export class Backlog {
  private readonly waiting: { run(): Promise<void>; bytes: number }[] = [];
  private readonly running = new Set<Promise<void>>();
  private bytes = 0;

  constructor(private readonly concurrency: number) {}

  /** False if there is no room. A rejection from `run` is ignored. */
  add(bytes: number, run: () => Promise<void>): boolean {
    if (this.waiting.length >= MAX_MESSAGES || this.bytes + bytes > MAX_BYTES) return false;
    this.waiting.push({ run, bytes });
    this.bytes += bytes;
    this.next();
    return true;
  }

  async idle(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running);
  }

  private next(): void {
    const task = this.running.size < this.concurrency && this.waiting.shift();
    if (!task) return;
    this.bytes -= task.bytes;
    const done = () => {
      this.running.delete(work);
      this.next();
    };
    const work: Promise<void> = task.run().then(done, done);
    this.running.add(work);
  }
}
