import { groupBy, present } from '../../base/collections';
import { bitAt } from '../../base/numbers';
import type { Uncore } from '../../pmu/intel/uncore';
import type { RegisterDef } from '../../pmu/register-def';
import { Device, type DeviceContext } from '../hardware/device';
import { IntelCorePmu } from './core-pmu';

/** A socket's global control and status. It governs every box, takes their overflows, and interrupts the cores. */
export class UncoreGlobal extends Device {
  private interruptedTick = -1n;

  constructor(
    context: DeviceContext,
    private readonly uncore: Uncore,
    private readonly coreStatus: RegisterDef,
  ) {
    super(context, []);
  }

  /** The server's freeze has no bit that can be read. It is kept where its write-only bit stands. */
  get isRunning(): boolean {
    const { enable, freeze } = this.uncore.globalFields;
    const control = this.get(this.uncore.globalControl);
    return enable ? enable.isSet(control) : !freeze?.isSet(control);
  }

  override read(register: RegisterDef): bigint {
    return (
      super.read(register) &
      ~(register === this.uncore.globalControl ? (this.uncore.globalFields.freeze?.mask ?? 0n) : 0n)
    );
  }

  override write(register: RegisterDef, value: bigint): void {
    super.write(register, value);
    const { freeze, unfreeze } = this.uncore.globalFields;
    if (register !== this.uncore.globalControl) return;
    if (freeze?.isSet(value)) this.setRunning(false);
    else if (unfreeze?.isSet(value)) this.setRunning(true);
  }

  /** @param bit the box's bit in the global status, if it has one */
  overflow(bit: number | undefined): void {
    // Every box counts the cycle of the overflow before any stops.
    this.settle();
    const { kind, globalStatus, globalControl, globalFields } = this.uncore;
    const status = this.get(globalStatus);
    const mask = bit === undefined ? 0n : bitAt(bit);
    if (kind === 'server' && status & mask) return;
    this.set(globalStatus, status | mask);
    if (globalFields.freezeOnInterrupt?.isSet(this.get(globalControl)) ?? true) this.setRunning(false);
    if (this.interruptedTick !== this.context.queue.nowTick) this.interruptCores();
  }

  private setRunning(running: boolean): void {
    const { globalControl, globalFields } = this.uncore;
    const { enable, freeze } = globalFields;
    this.set(
      globalControl,
      present(enable ?? freeze).write(this.get(globalControl), Number(enable ? running : !running)),
    );
    this.reconnect();
  }

  /** A chosen core takes it on its first online thread. One that is halted does so only if it is to be woken. */
  private interruptCores(): void {
    const { box, queue, meters } = this.context;
    const { cores, wake } = this.uncore.globalFields;
    const control = this.get(this.uncore.globalControl);
    this.interruptedTick = queue.nowTick;
    for (const [core, threads] of groupBy(box.cpus, (cpu) => cpu.core)) {
      const isAwake = wake.isSet(control) || threads.some((cpu) => meters.isRunning(cpu, queue.nowTick));
      if (!(cores.readWide(control) & bitAt(core)) || !isAwake) continue;
      const cpu = present(threads[0]);
      const pmu = this.context.deviceAt(cpu, this.coreStatus);
      if (pmu instanceof IntelCorePmu) pmu.noteUncoreOverflow();
      this.context.interrupt(cpu);
    }
  }
}
