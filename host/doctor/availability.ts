import { type BoxDriver, type Discovery, readRegister, RegisterIo, type RegisterWrite } from '../../driver';
import { DriverError } from '../../base/driver-error';
import { HostBusError, isRegisterWrite, writeTargetsOf } from '../../driver/linux';
import { present } from '../../base/collections';
import { type Bus, BusError } from '../../pmu/bus/bus';
import { describeTarget } from '../../pmu/bus/target';
import type { UnitType } from '../../pmu/unit';
import type { WritePredictor } from '../write-predictor';

/** How much of one unit can be used. The counters are summed over its boxes. */
export interface UnitAvailability {
  readonly unit: string;
  readonly boxes: number;
  readonly counters: number;
  readonly usable: number;
  /** The counters that another owner is using. */
  readonly taken: number;
  /** Why the rest cannot be used. */
  readonly refusal?: BusError | DriverError;
}

/** Throws the error that starting or reading this counter would meet. It writes nothing. */
function checkUsable(bus: Bus, predictWrite: WritePredictor, driver: BoxDriver, slot: number): void {
  const counter = { slot, needs: [] };
  const { ref } = driver.countRegister(counter);
  readRegister(bus, ref);
  const claims = driver.claim(slot).filter(isRegisterWrite);
  const holds = ({ ref, value, mask = -1n }: RegisterWrite): boolean =>
    ((readRegister(bus, ref) ^ value) & mask) === 0n;
  const writes = [
    ...(driver.freeRunning ? [] : claims.slice(0, 1)),
    ...driver.gates(counter).filter((gate) => !holds(gate)),
  ];
  for (const { ref, mask } of [...writes, ...driver.load(counter, 0n).filter(isRegisterWrite)]) {
    const { at } = present(writeTargetsOf(ref)[0]);
    if ((predictWrite(at) & (mask ?? -1n)) === 0n)
      throw new HostBusError(
        'EACCES',
        `msr-safe's allowlist masks this counter's bits of ${describeTarget(at)}`,
        'allowlist',
      );
  }
}

export function availabilityOf(
  bus: Bus,
  predictWrite: WritePredictor,
  machine: Discovery,
  unit: UnitType,
): UnitAvailability {
  const totals = { unit: unit.name, boxes: 0, counters: 0, usable: 0, taken: 0 };
  let refusal: UnitAvailability['refusal'];
  const attempt = (action: () => void): void => {
    try {
      action();
    } catch (error) {
      if (!(error instanceof BusError || error instanceof DriverError)) throw error;
      refusal ??= error;
    }
  };
  attempt(() => {
    for (const driver of machine.boxes(unit)) {
      totals.boxes++;
      totals.counters += driver.slots.length;
      attempt(() => {
        if (driver.unusable) throw new DriverError(driver.unusable.reason);
        const taken = driver.taken((ref) => new RegisterIo(bus).readControl(ref));
        totals.taken += taken.length;
        for (const slot of driver.slots.filter((each) => !taken.includes(each)))
          attempt(() => {
            checkUsable(bus, predictWrite, driver, slot);
            totals.usable++;
          });
      });
    }
  });
  return { ...totals, refusal };
}
