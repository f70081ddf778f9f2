import type { Layout } from '../../../../pmu/layout';
import { bitList } from '../../describe';
import { isUpperHalf } from '../../shadow/access';
import { elsewhere } from '../../hints';
import type { Rule } from '../../rule';
import { reservedBits } from './reserved-bits';

/** A hint for a value that has its enable bit where another unit has it. */
function enableHint({ fields }: Layout, value: bigint): string {
  const { enable } = fields;
  return enable && !enable.isSet(value) ? `; this register's enable is bit ${enable.bits}` : '';
}

export const reservedBitSet: Rule = {
  name: 'reserved-bit-set',
  severity: 'error',
  summary:
    'A write sets reserved bits of a register. If the value is valid for another unit or processor, the finding says which.',
  effect: 'The write faults, or the reserved bits are dropped and have no effect.',
  fix: "Build the value from this unit's own layout, which 'pmulab decode' shows.",
  leniency: "It is a warning if the bits are dropped and the register is not a counter's control.",
  watch: ({ shadow, report, hasFinding }) => ({
    write(access) {
      const reserved = reservedBits(access);
      if (reserved === 0n) return;
      const { def, value, transfer } = access;
      const unit = def.counter?.role === 'control' && !def.counter.fixed ? def.box?.unit : undefined;
      const hint =
        unit && !isUpperHalf(access) && !hasFinding(access)
          ? enableHint(def.layout, value) + elsewhere(shadow.run.catalog, shadow.decoder.of(unit, value))
          : '';
      const faults = transfer.error !== undefined && def.layout.otherBits === 'fault';
      report(access, `${def.name} reserves ${bitList(reserved)}, which the write sets${hint}`, {
        severity: faults || unit ? 'error' : 'warning',
        effect: faults ? 'The write faults, and the register keeps its value.' : 'The reserved bits have no effect.',
      });
    },
  }),
};
