import { readdirSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';

export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(share * values.length) - 1)];
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Time that was spent working, and time that a virtual machine's host took away. */
function cpuTimes() {
  const [user, nice, system, , , irq, softirq, steal] = readFileSync('/proc/stat', 'utf8')
    .match(/\d+/g)
    .map(Number);
  return { worked: user + nice + system + irq + softirq, steal };
}

/** Microseconds that all of a process's threads have run for. */
export function cpuTimeOf(pid) {
  const threads = readdirSync(`/proc/${pid}/task`);
  const nanoseconds = threads.map((id) =>
    parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8')),
  );
  return nanoseconds.reduce((sum, each) => sum + each, 0) / 1000;
}

export function printMachine() {
  console.log(`Node ${process.versions.node}, ${cpus().length} x ${cpus()[0].model}\n`);
  const before = cpuTimes();
  process.on('exit', () => {
    const [worked, steal] = ['worked', 'steal'].map((kind) => cpuTimes()[kind] - before[kind]);
    console.log(
      `The host took ${Math.round((100 * steal) / (worked + steal))}% of the processor time that was asked for.`,
    );
  });
}

/** As Markdown, from objects with the same keys. */
export function printTable(rows) {
  if (rows.length === 0) return;
  const names = Object.keys(rows[0]);
  const widths = names.map((name) => Math.max(name.length, ...rows.map((row) => String(row[name]).length)));
  const line = (cells) => `| ${cells.map((cell, index) => String(cell).padEnd(widths[index])).join(' | ')} |`;
  const lines = [names, widths.map((width) => '-'.repeat(width)), ...rows.map(Object.values)].map(line);
  console.log(`${lines.join('\n')}\n`);
}

export const verdict = (met) => (met ? 'met' : 'MISSED');
