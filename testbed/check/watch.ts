import { type Observable, ReplaySubject, Subject } from 'rxjs';
import { catalogOf } from '../../events/catalogs';
import type { Bus } from '../../pmu/bus/bus';
import { tappedBus } from '../../pmu/bus/tapped-bus';
import type { Traffic } from '../../pmu/bus/traffic';
import { loadMachineSpec } from '../../machines/load-machine';
import { type MachineChoice, SimulatedMachine } from '../../sim';
import { Checker, type CheckOptions, type CheckedMachine, type TrafficSource } from './checker';
import type { CheckCoverage } from './coverage';
import type { Finding } from './finding';
import { liveView } from './model-view';

/** A checker that is attached to a running machine. */
export interface Watch {
  /** Each finding as it is made. A late subscriber gets the earlier ones first. It completes at `end`. */
  readonly findings: Observable<Finding>;
  /** The findings so far. */
  found(): readonly Finding[];
  /** How many accesses have been checked so far, and how many could not be. */
  coverage(): CheckCoverage;
  /** Stops watching, runs the rules about what a run leaves behind, and returns every finding. */
  end(): readonly Finding[];
}

function checkedMachine(machine: MachineChoice): CheckedMachine {
  const spec = loadMachineSpec(machine);
  return { spec, catalog: catalogOf(spec.part) };
}

/** Checks a machine's traffic from now on. */
export function watch(
  machine: CheckedMachine & { readonly traffic: Observable<Traffic> },
  options?: CheckOptions,
  source?: Pick<TrafficSource, 'mayOmitEvents'>,
): Watch {
  const findings = new ReplaySubject<Finding>();
  const found: Finding[] = [];
  findings.subscribe((finding) => found.push(finding));
  const simulated = machine instanceof SimulatedMachine ? machine : undefined;
  const model = simulated && liveView(simulated);
  const checker = new Checker(machine, (finding) => findings.next(finding), options, { ...source, model });
  // The stream first replays the accesses made at boot. They are out of date if the machine has run since.
  let isStale = (simulated?.bus.clock.nowNs() ?? 0n) > 0n;
  const subscription = machine.traffic.subscribe((traffic) => {
    if (!isStale) checker.push(traffic);
  });
  isStale = false;
  return {
    findings: findings.asObservable(),
    found: () => [...found],
    coverage: () => checker.coverage(),
    end() {
      if (!subscription.closed) {
        subscription.unsubscribe();
        if (simulated) checker.passTime(simulated.bus.clock.nowNs());
        checker.end();
        findings.complete();
      }
      return [...found];
    },
  };
}

/** Checks the accesses made through the returned `bus`. `machine` describes what is behind `bus`, real or not. */
export function watchBus(bus: Bus, machine: MachineChoice, options?: CheckOptions): Watch & { readonly bus: Bus } {
  const traffic = new Subject<Traffic>();
  return {
    ...watch({ ...checkedMachine(machine), traffic }, options),
    bus: tappedBus(bus, (each) => traffic.next(each)),
  };
}
