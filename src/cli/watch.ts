// It polls, because change events miss what editors and Kubernetes do: replace the file, or a link on the way to it.
import { statSync } from 'node:fs';

const INTERVAL = 250;

function fingerprint(file: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(file);
    return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
  } catch {
    return 'missing';
  }
}

export class FileWatch {
  private fingerprints = new Map<string, string>();

  /** Call it before reading a file, so that a change made meanwhile is not missed. */
  note(file: string): void {
    this.fingerprints = new Map([[file, fingerprint(file)]]);
  }

  follow(files: readonly string[]): void {
    for (const file of files)
      if (!this.fingerprints.has(file)) this.fingerprints.set(file, fingerprint(file));
  }

  /** Waits until the files are unchanged for one interval, since a half-written file can be a valid config. */
  start(onChange: () => void): void {
    let previous = '';
    setInterval(() => {
      const present = [...this.fingerprints.keys()].map(fingerprint).join();
      if (present === previous && present !== [...this.fingerprints.values()].join()) onChange();
      previous = present;
    }, INTERVAL).unref();
  }
}
