import { hex, lowBits } from '../../../base/numbers';
import type { Layout } from '../../../pmu/layout';
import { enableMask } from '../../../pmu/unit';
import type { ProbedCounter } from '../counters';
import type { Experiment, ProbeTrial } from '../experiment';

/** The lowest bit above every field of a control, where it is least likely to mean anything. */
function reservedBit({ declaredMask, width }: Layout): bigint | undefined {
  const position = declaredMask.toString(2).length;
  return position < width ? 1n << BigInt(position) : undefined;
}

/**
 * Every field at once, but none that starts the counter, interrupts, toggles a pin or makes the Merge event. Nor one
 * that the part has and this machine lacks, such as the TSX bits.
 */
function harmlessBits({ fields, storedMask }: Layout, driver: ProbedCounter['driver']): bigint {
  const { int, pc, event } = fields;
  const unsafe = [int, pc].reduce(
    (bits, field) => bits | (field?.mask ?? 0n),
    enableMask(driver.box.unit) | (event?.encode(1) ?? 0n),
  );
  const lacking = Object.values(fields).reduce(
    (bits, field) =>
      field && driver.whyUnsupported?.({ unit: driver.box.unit, control: field.mask }) ? bits | field.mask : bits,
    0n,
  );
  return storedMask & ~unsafe & ~lacking;
}

const writing = (what: string, value: bigint, { target, def }: ProbedCounter['count']): ProbeTrial => ({
  question: `writing ${hex(value)}, ${what}, to ${def.name}`,
  observe: (prober) => prober.readBack(target, value),
});

/** What registers do with the bits that are written to them. The counter is stopped throughout. */
export const writeExperiments: readonly Experiment[] = [
  {
    behaviour: 'counter-width',
    trials: ({ count, driver }) => [writing('the largest count', lowBits(driver.box.unit.width), count)],
  },
  {
    behaviour: 'over-wide-count',
    trials: ({ count, driver }) => [writing('a bit past the width', (2n << BigInt(driver.box.unit.width)) | 5n, count)],
  },
  {
    behaviour: 'control-fields',
    trials: ({ control, isFixed, driver }) =>
      isFixed ? [] : [writing('which fills each field', harmlessBits(control.def.layout, driver), control)],
  },
  {
    behaviour: 'reserved-bits',
    trials({ control, isFixed }) {
      const bit = reservedBit(control.def.layout);
      // Only MSRs are tried: in PCI space, no #GP would stop a reserved bit from taking effect.
      return isFixed || bit === undefined || control.target.space !== 'msr'
        ? []
        : [writing('a reserved bit', bit, control)];
    },
  },
];
