import { present } from '../../../base/collections';
import { FIRST_FIXED_SLOT, fits, RegisterIo, UndoLog, unlessRefused } from '../../../driver';
import { FIXED_EVENT } from '../../../pmu/intel/uncore';
import type { SimulatedMachine } from '../../../sim';
import { Errno } from '../abi/errno';
import { type Attr, eventTypes, excludesAnything, sampleTypes } from './attr';
import { encodeCoreEvent, encodeUncoreEvent, genericConfig } from './encode';
import type { PerfSource } from './event';
import { asKernelDriver, kernelBus } from './kernel-driver';
import { traitsOf } from './linux-names';
import type { Pmu } from './pmus';
import type { PerfSettings } from './settings';

/** An event that its PMU has accepted. For an uncore event, `cpu` becomes the CPU in the PMU's `cpumask`. */
export interface InitializedEvent {
  readonly source: PerfSource;
  readonly cpu: number | undefined;
}

const softwareEvents = { cpuClock: 0n, taskClock: 1n, migrations: 4n, last: 11n };

/** Validates and encodes a new event for its PMU, as each PMU's `event_init` does in Linux. */
export class EventInitializer {
  constructor(
    private readonly machine: SimulatedMachine,
    private readonly pmus: readonly Pmu[],
    private readonly settings: PerfSettings,
  ) {}

  init(attr: Attr, cpu: number | undefined): InitializedEvent {
    if (attr.type === eventTypes.software) return { source: this.software(attr), cpu };
    const isGeneric = attr.type === eventTypes.hardware || attr.type === eventTypes.cache;
    const type = isGeneric ? genericConfig.pmuType.read(attr.config) || eventTypes.raw : attr.type;
    const pmu = this.pmus.find((each) => each.type === type);
    if (!pmu || (isGeneric && pmu.kind !== 'core')) throw new Errno('ENOENT');
    if (pmu.kind === 'core') return { source: this.core(pmu, attr), cpu };
    const refusesSampling = attr.samplePeriod !== 0n && !traitsOf(pmu.unit).skipsValidation;
    if (refusesSampling || excludesAnything(attr)) throw new Errno('EINVAL');
    return pmu.kind === 'msr' ? { source: this.freeRunning(pmu, attr), cpu } : this.uncore(pmu, attr, cpu);
  }

  /** A workload has no page faults and no context switches, so those events count zero. */
  private software({ config, sampleType }: Attr): PerfSource {
    if (sampleType & sampleTypes.branchStack) throw new Errno('EOPNOTSUPP');
    if (config > softwareEvents.last) throw new Errno('ENOENT');
    if (config === softwareEvents.cpuClock || config === softwareEvents.taskClock)
      return { reading: () => this.machine.registers.clock.nowNs() };
    return { reading: () => 0n, countsMigrations: config === softwareEvents.migrations };
  }

  private core(pmu: Pmu, attr: Attr): PerfSource {
    if (attr.precise || attr.sampleType & sampleTypes.branchStack) throw new Errno('EOPNOTSUPP');
    const spec = encodeCoreEvent(this.machine.catalog, attr, this.settings);
    if (!fits(present(pmu.boxes[0]), [spec])) throw new Errno('EINVAL');
    return { pmu, spec };
  }

  private freeRunning(pmu: Pmu, attr: Attr): PerfSource {
    const index = pmu.unit.fixed?.findIndex(({ config }) => config === attr.config) ?? -1;
    const slot = FIRST_FIXED_SLOT + index;
    if (index < 0 || !pmu.boxes[0]?.slots.includes(slot)) throw new Errno('EINVAL');
    const registers = new RegisterIo(kernelBus(this.machine));
    const read = (cpu: number): bigint => {
      const driver = asKernelDriver(this.machine, present(pmu.boxByCpu.get(cpu)));
      // AMD's IRPERF counts only after its enable bit is set.
      new UndoLog(registers).run(driver.claim(slot));
      return registers.read(driver.countRegister({ slot, needs: [] }).ref);
    };
    return {
      reading: (cpu) => unlessRefused(() => read(cpu)),
    };
  }

  private uncore(given: Pmu, attr: Attr, cpu: number | undefined): InitializedEvent {
    if (cpu === undefined) throw new Errno('EINVAL');
    const pmu = this.ownerOfClock(given, attr) ?? given;
    const driver = pmu.boxByCpu.get(cpu);
    if (!driver) throw new Errno(traitsOf(pmu.unit).skipsValidation ? 'ENODEV' : 'EINVAL');
    const spec = encodeUncoreEvent(this.machine.catalog, pmu.unit, attr);
    const namesNoCounter =
      (driver.freeRunning || (attr.config === FIXED_EVENT && pmu.unit.numberedBySocket)) &&
      !pmu.unit.fixed?.some(({ config }) => config === attr.config);
    if (namesNoCounter || !fits(driver, [spec])) throw new Errno('EINVAL');
    return { source: { pmu, spec }, cpu: driver.box.home.id };
  }

  /** Linux shows the client's uncore clock as an event of the first CBo. The driver treats it as a separate unit. */
  private ownerOfClock({ unit, boxes }: Pmu, { config }: Attr): Pmu | undefined {
    const clock = this.machine.catalog.event(`${unit.name}/clockticks`);
    if (!clock || clock.unit === unit || clock.config !== config || boxes[0]?.box.index !== 0) return undefined;
    return this.pmus.find((pmu) => pmu.unit === clock.unit);
  }
}
