import { execFileSync } from 'node:child_process';
import { emitKeypressEvents, type Key } from 'node:readline';

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

export type Style = keyof typeof CODES;

export function paint(style: Style, text: string): string {
  const { stdout } = process;
  return stdout.isTTY && stdout.hasColors() ? `\x1b[${CODES[style]}m${text}\x1b[0m` : text;
}

export function say(...lines: string[]): void {
  console.log(lines.join('\n'));
}

/** Prints one timestamped event. */
export function tell(style: Style, label: string, text: string): void {
  say(`  ${paint('dim', new Date().toTimeString().slice(0, 8))}  ${paint(style, label.padEnd(17))}  ${text}`);
}

/** Returns the function that stops reading, or nothing where there are no keys to read. */
export function readKeys(onKey: (key: string) => void): (() => void) | undefined {
  const { stdin } = process;
  if (!stdin.isTTY || inBackground()) return undefined;
  const listener = (_text: unknown, { ctrl, name = '' }: Key): void => onKey(ctrl ? `ctrl-${name}` : name);
  emitKeypressEvents(stdin);
  stdin.setRawMode(true).on('keypress', listener);
  return () => stdin.off('keypress', listener).setRawMode(false).pause();
}

/** The shell suspends a background job that touches the terminal. */
function inBackground(): boolean {
  try {
    const state = execFileSync('ps', ['-o', 'stat=', '-p', String(process.pid)], { stdio: 'pipe' });
    return process.platform !== 'win32' && !state.includes('+');
  } catch {
    return false;
  }
}
