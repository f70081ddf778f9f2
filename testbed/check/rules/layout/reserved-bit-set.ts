import type { Layout } from '../../../../pmu/layout';
import { bitList } from '../../describe';
import { isUpperHalf } from '../../shadow/access';
import { elsewhere } from '../../hints';
import type { Rule } from '../../rule';
import { reservedBits } from './reserved-bits';

/** For a value with one unit's enable bit in place of another's. */
function enableHint({ fields }: Layout, value: bigint): string {
  const { enable } = fields;
  return enable && !enable.isSet(value) ? `; this register's enable is bit ${enable.bits}` : '';
}

export const reservedBitSet: Rule = {
  name: 'reserved-bit-set',
  severity: 'error',
  summary:
    'A write sets bits that the register reserves. The finding says so if the value is right for another unit or part.',
  effect: 'The write faults, or those bits are dropped, and whatever they were meant to do is not done.',
  fix: "Build the value from this unit's own layout, which 'pmulab decode' shows.",
  leniency: 'A warning where the bits are dropped from a register that selects no event.',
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
        effect: faults
          ? 'The write faults, and the register keeps its value.'
          : 'Those bits select nothing, so whatever they were meant to do is not done.',
      });
    },
  }),
};
