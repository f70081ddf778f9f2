import { setBitPositions, withBits } from '../../../../base/numbers';
import { ALL_BITS, type BoxDriver, readRegister, type RegisterRef, type RegisterStep } from '../../../../driver';
import { unlessRefused, writeRegister } from '../../../../driver';
import type { Bus } from '../../../../pmu/bus/bus';
import type { SimulatedMachine } from '../../../../sim';
import { isCoreUnit } from '../../../../pmu/unit';

/** The NMI watchdog is the kernel's own pinned event, and so the only other counter owner that it knows of. */
export const watchdogSlots = ({ faults }: SimulatedMachine, { box }: BoxDriver): number[] =>
  isCoreUnit(box.unit) ? setBitPositions(faults.watchdogBit ?? 0n) : [];

export const isOnline = ({ spec, faults }: SimulatedMachine, cpu: number): boolean =>
  spec.map.isOnline(cpu) && !faults.offline.includes(cpu);

/**
 * Carries out a `BoxDriver`'s steps as Linux would. The kernel assumes that it owns the counters: it does not look for
 * other owners, reads nothing back and restores nothing. Traces and the checker show it as the agent `perf`.
 */
export class KernelRegisters {
  readonly bus: Bus;
  private readonly pebsEnable: number | undefined;

  constructor(readonly machine: SimulatedMachine) {
    this.bus = machine.busFor('perf');
    this.pebsEnable = machine.spec.roles.find('enable-pebs')?.def.address;
  }

  /** Returns undefined if the register cannot be reached, because its CPUs are offline. */
  read(ref: RegisterRef): bigint | undefined {
    return unlessRefused(() => readRegister(this.bus, this.route(ref)));
  }

  run(steps: readonly RegisterStep[]): void {
    for (const step of steps) {
      if ('status' in step) {
        const pending = (this.read(step.status) ?? 0n) & step.bits;
        if (pending !== 0n) this.write(step.clear, pending);
        continue;
      }
      const { ref, value, mask = ALL_BITS, ifClear, ifDifferent } = step;
      // Only `PebsBuffer` writes that register. As in Linux, a load latency event that is not precise counts nothing.
      if (ref.space === 'msr' && ref.address === this.pebsEnable) continue;
      const isConditional = mask !== ALL_BITS || ifDifferent;
      const old = isConditional ? (this.read(ref) ?? 0n) : 0n;
      const wanted = withBits(old, value, mask);
      if (!isConditional || (wanted !== old && !(ifClear && old & mask))) this.write(ref, wanted);
    }
  }

  write(ref: RegisterRef, value: bigint): void {
    const written = ref.extendsSign ? BigInt.asUintN(32, value) : value;
    unlessRefused(() => writeRegister(this.bus, this.route(ref), written));
  }

  private route(ref: RegisterRef): RegisterRef {
    if (ref.space !== 'msr' || !this.machine.faults.offline.includes(ref.cpu)) return ref;
    return { ...ref, cpu: ref.fallbacks?.find(({ id }) => isOnline(this.machine, id))?.id ?? ref.cpu };
  }
}
