import { bitsAt } from '../../../base/numbers';
import { FIRST_FIXED_SLOT } from '../../../driver';
import { FIXED_RDPMC, METRICS_RDPMC } from '../../../pmu/intel/core-registers';
import { tsc } from '../../../pmu/x86';
import type { SimulatedMachine } from '../../../sim';
import { ints } from '../abi/bytes';
import type { Kernel } from '../subsystem';
import type { SharedMemory } from '../virtual-file';
import { isOnline } from './counters/kernel-registers';
import type { PerfEvent } from './event';
import { isShare } from './slot-shares';

/** Field offsets in `struct perf_event_mmap_page`. */
const offsets = {
  lock: 8,
  index: 12,
  offset: 16,
  timeEnabled: 24,
  timeRunning: 32,
  capabilities: 40,
  pmcWidth: 48,
  timeShift: 50,
  timeMult: 52,
  timeOffset: 56,
  timeZero: 64,
  size: 72,
};
const HEADER_BYTES = 96;
const capabilityBits = { bit0IsDeprecated: 1, rdpmc: 2, time: 3, timeZero: 4 };

/** Finds `time_mult` and `time_shift`, such that ns = (TSC cycles * mult) >> shift, and `mult` fits in 32 bits. */
function cycleTime({ spec: { timebase } }: SimulatedMachine): { mult: bigint; shift: bigint } {
  for (let shift = 31n; ; shift--) {
    const mult = ((timebase.ticksPerCycle.tsc << shift) + timebase.ticksPerNs / 2n) / timebase.ticksPerNs;
    if (mult < 2n ** 32n) return { mult, shift };
  }
}

function rdpmcIndex({ source }: PerfEvent, slot: number): number {
  if (isShare(source)) return METRICS_RDPMC;
  return slot < FIRST_FIXED_SLOT ? slot : FIXED_RDPMC + slot - FIRST_FIXED_SLOT;
}

/** The first page of an event's mapping, from which a task reads its own counter with RDPMC. */
export class UserPage {
  private lock = 0;
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private readonly tscNs: () => bigint;

  /** `allowsRdpmc` says that this is a core event, and that RDPMC was allowed when it was opened. */
  constructor(
    private readonly kernel: Kernel,
    private readonly event: PerfEvent,
    private readonly memory: SharedMemory,
    private readonly allowsRdpmc: boolean,
  ) {
    const { machine } = kernel;
    const { header } = this;
    const { mult, shift } = cycleTime(machine);
    const { rdpmc, timeZero, ...always } = capabilityBits;
    const optional = [...(allowsRdpmc ? [rdpmc] : []), ...(event.attr.useClock ? [] : [timeZero])];
    this.put(offsets.capabilities, bitsAt([...Object.values(always), ...optional]));
    header.writeUInt16LE(machine.spec.part.core.width, offsets.pmcWidth);
    header.writeUInt16LE(Number(shift), offsets.timeShift);
    header.writeUInt32LE(Number(mult), offsets.timeMult);
    header.writeUInt32LE(HEADER_BYTES, offsets.size);
    this.tscNs = () => {
      const cpu = machine.spec.online.find(({ id }) => isOnline(machine, id))?.id ?? 0;
      return (machine.registers.readMsr(cpu, tsc.address) * mult) >> shift;
    };
  }

  /** A reader on another thread waits for pmulab at its RDPMC or RDTSC, and then finds that the lock has changed. */
  update(): void {
    this.fillHeader();
    this.memory.write(offsets.index, this.header.subarray(offsets.index));
    this.memory.write(offsets.lock, ints((this.lock += 2)));
  }

  private fillHeader(): void {
    const { event } = this;
    event.account();
    const { own, ofEndedChildren: ended } = event;
    const counter = this.allowsRdpmc ? event.counter : undefined;
    const tscNs = this.tscNs();
    // Linux reads the times just after it has started the event, so a reader never divides by 0.
    const lateNs = event.isRunning && own.runningNs === 0n ? 1n : 0n;
    this.header.writeUInt32LE(counter ? rdpmcIndex(event, counter.slot) + 1 : 0, offsets.index);
    this.put(offsets.offset, own.count + ended.count - (counter?.last ?? 0n));
    this.put(offsets.timeEnabled, own.enabledNs + ended.enabledNs + lateNs);
    this.put(offsets.timeRunning, own.runningNs + ended.runningNs + lateNs);
    this.put(offsets.timeOffset, -tscNs - lateNs);
    this.put(offsets.timeZero, this.kernel.clockNs() - tscNs);
  }

  private put(offset: number, value: bigint): void {
    this.header.writeBigUInt64LE(BigInt.asUintN(64, value), offset);
  }
}
