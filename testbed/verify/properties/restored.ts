import { cached, groupBy } from '../../../base/collections';
import { hex } from '../../../base/numbers';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { RegisterRoles } from '../../../pmu/roles';
import { domainOf } from '../../../pmu/topology';
import { apicCounterEntry } from '../../../pmu/x86';
import { isSampling } from '../scenario';
import {
  type Difference,
  differences,
  isCount,
  listDifferences,
  nameOf,
  peek,
  type RegisterCopy,
  writableRegistersOf,
} from '../trial/registers';
import type { Trial } from '../trial/trial';
import type { Property } from './property';
import { takeoversIn, isNeededBy } from './takeovers';

const placeOf = ({ def, cpu }: RegisterCopy): string =>
  def.scope === 'thread' || def.scope === 'core'
    ? `core ${domainOf(cpu, 'core')}`
    : `${def.box?.unit.name ?? ''} ${def.box?.rank ?? ''} ${cpu.socket}`;

const registersByPlace = new WeakMap<MachineSpec, Map<string, RegisterCopy[]>>();

/**
 * The registers that the driver may have changed: those of each core and box that it wrote to. A write can reset its
 * whole box, but affects no other box.
 */
function possiblyChanged({ traffic, machine: { registers, spec } }: Trial): RegisterCopy[] {
  const written = new Set<string>();
  for (const each of traffic) {
    const found = each.kind === 'write' && each.agent === undefined ? registers.locate(each) : undefined;
    if (found) written.add(placeOf(found));
  }
  const byPlace = cached(registersByPlace, spec, () => groupBy(writableRegistersOf(spec), placeOf));
  return [...byPlace].flatMap(([place, all]) => (written.has(place) ? all : []));
}

/** Whether a register differs only by enables that are clear or freezes that are set. */
function isOnlyShut(roles: RegisterRoles, { register: { def }, found, expected }: Difference): boolean {
  const gates = roles.countersUnder(def).flatMap((counter) => counter.gates.filter((gate) => gate.def === def));
  const shut = gates.reduce((bits, { mask, open }) => bits | ((found ^ open) & mask), 0n);
  return ((found ^ expected) & ~shut) === 0n;
}

const known = new WeakMap<Trial, Difference[]>();

/** The driver's lasting changes: how the machine differs from a copy that had the same faults and no driver. */
const changesIn = (trial: Trial): Difference[] =>
  cached(known, trial, () => {
    const { machine, scenario } = trial;
    const { faults, spec } = machine;
    const shutsGates = ['lost-enable', 'enable-off-on', 'freeze-thaw'].some((name) => faults.triggered.has(name));
    const takeovers = takeoversIn(trial);
    // The watchdog reloads its counter at the next interrupt, whose time depends on the driver, and when it is
    // switched on again. Its count may differ.
    const watchdogDrifts =
      trial.stoppedWatchdog === true ||
      (faults.has('nmi-watchdog') &&
        (faults.longestPmiDelayNs > 0n || faults.has('access-time')) &&
        (isSampling(scenario.request) || faults.has('foreign-nmi')));
    return differences(machine, machine.twin(), possiblyChanged(trial)).filter((difference) => {
      const { register, isLive } = difference;
      const { def } = register;
      if (takeovers.some((takeover) => isNeededBy(register, takeover))) return false;
      if (shutsGates && isOnlyShut(spec.roles, difference)) return false;
      return !(watchdogDrifts && (def === apicCounterEntry || (isLive && isCount(difference))));
    });
  });

/** Another owner's counter keeps its programming until the end, and misses no event. */
export const ownersUndisturbed: Property = {
  name: 'owners-undisturbed',
  check(trial) {
    for (const { register, mask, value, wasUndetectable } of takeoversIn(trial)) {
      const found = peek(trial.machine, register);
      if ((found ^ value) & mask && !wasUndetectable)
        return `another program took ${nameOf(register)} and wrote ${hex(value)}, and now it holds ${hex(found)}`;
    }
    const live = changesIn(trial).filter(({ isLive }) => isLive);
    return live.length > 0 ? `another owner's counter was disturbed:\n${listDifferences(live)}` : undefined;
  },
};

/** However the run ended, every control and filter has its original value. */
export const restored: Property = {
  name: 'restored',
  check(trial) {
    const left = changesIn(trial).filter((each) => trial.restoresCounts || !isCount(each));
    return left.length > 0 ? `the machine was not put back as it was:\n${listDifferences(left)}` : undefined;
  },
};
