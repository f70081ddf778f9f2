import { someOf } from '../../../../base/collections';
import { hex } from '../../../../base/numbers';
import { isWrittenByEnumeration } from '../../../../machines/pci-function';
import type { RegisterDef } from '../../../../pmu/register-def';
import { type Rule, WARNING } from '../../rule';

export const writeToNonPmuDevice: Rule = {
  name: 'write-to-non-pmu-device',
  severity: 'error',
  summary: 'A PCI write goes to a function that has no counters, or to an offset at which a box has no register.',
  effect:
    "The write reaches whatever else is at that address. Writes to the M3UPI functions that Intel's manual gives have crashed machines.",
  fix: "Match the vendor, device ID, device and function before any write. 'pmulab list registers' shows the offsets.",
  leniency:
    'A wrong offset within a box is a warning. Writing 0 to the 32 bits above a 32-bit register is not reported, and nor are the writes to the standard header with which a kernel enumerates devices.',
  watch: ({ shadow, report }) => ({
    failedOrUnknown(step) {
      const { transfer } = step;
      if (transfer.space !== 'pci' || transfer.kind !== 'write' || 'def' in step) return;
      const { pciFunction, offset, value } = transfer;
      const found = shadow.map.pciFunction(pciFunction);
      if (!found || isWrittenByEnumeration(found, offset)) return;
      const [own] = found.defs;
      if (!own) {
        const device = pciFunction.replace(/\.\d$/, '.').replace(/^0000:/, '');
        const neighbours = [...(shadow.run.spec.pci ?? [])].filter(
          ([name, { defs }]) => defs.length > 0 && name.includes(device),
        );
        const hint =
          neighbours.length > 0 ? `; this device's counters are in ${someOf(neighbours.map(([name]) => name))}` : '';
        report(step, `${pciFunction} has no counters${hint}`);
        return;
      }
      const holds = ({ address, layout }: RegisterDef, at: number): boolean =>
        at >= address && at < address + layout.width / 8;
      if (value === 0n && offset % 8 === 4 && found.defs.some((register) => holds(register, offset - 4))) return;
      const others = shadow.run.spec.registers.filter(
        (register) => register.space === 'pci' && holds(register, offset),
      );
      const hint =
        others.length > 0 ? `; that offset is for ${someOf(others.map(({ box }) => box?.unit.name ?? ''))}` : '';
      report(
        step,
        `${pciFunction} is ${own.box?.unit.name ?? ''}, which has no register at ${hex(offset)}${hint}`,
        WARNING,
      );
    },
  }),
};
