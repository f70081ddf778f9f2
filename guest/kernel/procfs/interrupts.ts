import type { SimulatedMachine } from '../../../sim';
import type { CpuSet } from '../cpus/cpu-set';
import type { LiveFile } from '../machine-files';

/** Some of x86's lines, under Linux's titles. The model's only interrupt is the PMI, which arrives as an NMI. */
const LINES = [
  ['NMI', 'Non-maskable interrupts'],
  ['LOC', 'Local timer interrupts'],
  ['SPU', 'Spurious interrupts'],
  ['PMI', 'Performance monitoring interrupts'],
  ['IWI', 'IRQ work interrupts'],
  ['RES', 'Rescheduling interrupts'],
  ['CAL', 'Function call interrupts'],
  ['TLB', 'TLB shootdowns'],
] as const;

/** /proc/interrupts, with a column for each online CPU. It counts from the time of this call. */
export function interrupts({ registers }: SimulatedMachine, cpus: CpuSet): LiveFile {
  const delivered = new Map<number, number>();
  registers.pmi.subscribe(({ cpu }) => delivered.set(cpu, (delivered.get(cpu) ?? 0) + 1));
  return {
    read() {
      const ids = cpus.online().map(({ id }) => id);
      const rows = LINES.map(([name, title]) => {
        const counts = ids.map((id) => (name === 'NMI' || name === 'PMI' ? (delivered.get(id) ?? 0) : 0));
        return `${name}: ${counts.map((count) => `${String(count).padStart(10)} `).join('')}  ${title}\n`;
      });
      const heading = ' '.repeat(11) + ids.map((id) => `CPU${id}`.padEnd(11)).join('');
      return `${heading}\n${rows.join('')}ERR:          0\nMIS:          0\n`;
    },
  };
}
