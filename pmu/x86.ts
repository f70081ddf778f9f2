import { countLayout, field, layout } from './layout';
import type { RegisterDef } from './register-def';
import type { UnitType } from './unit';

const wholeCount = countLayout(64);

/** perf's `msr` PMU: counters that always run, and that nobody programs. */
export function freeRunningUnit(eventCodes: readonly bigint[]): UnitType {
  return {
    name: 'msr',
    title: 'Free-running counters',
    scope: 'thread',
    clock: 'core',
    control: layout({ event: field('Event', '7:0') }),
    terms: ['event'],
    width: 64,
    overflow: 'wrap',
    maxIncrement: 65_535,
    fixed: eventCodes.map((config) => ({ config })),
  };
}

/** The event codes of that PMU (Linux, `events/msr.c`). The addresses below are in `msr-index.h`. */
export const freeRunningCodes = { tsc: 0n, aperf: 1n, mperf: 2n, irperf: 6n } as const;

export const tsc: RegisterDef = { name: 'TSC', address: 0x10, layout: wholeCount, scope: 'thread' };
export const mperf: RegisterDef = { name: 'MPERF', address: 0xe7, layout: wholeCount, scope: 'thread' };
export const aperf: RegisterDef = { name: 'APERF', address: 0xe8, layout: wholeCount, scope: 'thread' };

const NMI_DELIVERY = 4;

/**
 * The local APIC's entry for counter interrupts, at its x2APIC address (Linux, `apicdef.h`). It starts as Linux leaves
 * it: NMI, unmasked.
 */
export const apicCounterEntry = {
  name: 'APIC_LVT_PMC',
  aliases: ['LVTPC'],
  address: 0x834,
  scope: 'thread',
  layout: layout(
    {
      vector: field('Vector', '7:0'),
      deliveryMode: field('DeliveryMode', '10:8'),
      deliveryStatus: field('DeliveryStatus', 12, 'read-only'),
      masked: field('Mask', 16),
    },
    { reset: BigInt(NMI_DELIVERY << 8), otherBits: 'fault' },
  ),
} as const satisfies RegisterDef;
