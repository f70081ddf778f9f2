import {
  allowedCounters,
  type EventSpec,
  fixedCounterFor,
  needsPair,
  onEachCoreType,
  programmingsOf,
} from '../../../events/event-spec';
import { present, unique } from '../../../base/collections';
import { asIntel } from '../../../pmu/intel/design';
import { affects, siblingLeak, transactionCounter, upperCounters } from '../../../pmu/intel/errata';
import { isCoreUnit, isProgrammable, type UnitType } from '../../../pmu/unit';
import { faultKinds } from '../../../sim';
import { isSampling } from '../scenario';
import { hasHiddenFreeze, isEnabled, writableRegistersOf } from '../trial/registers';
import type { DriverCall, Trial } from '../trial/trial';

const fixedCounter = (index: number): string => `fixed ${index}`;

/** The counters of a unit that a correct driver cannot use. Other owners take the same counters on every CPU. */
function unavailableCounters({ machine }: Trial, unit: UnitType): string[] {
  const { spec, faults } = machine;
  const { part } = spec;
  const counters = spec.unitCount(unit)?.counters ?? 0;
  if (!isCoreUnit(unit)) {
    // If no register shows a freeze, the driver needs one counter to count clock ticks and so detect it.
    const needsClockCounter = hasHiddenFreeze(part);
    return needsClockCounter && unit.scope === 'socket' && spec.unitCount(unit)?.boxes === 1
      ? [String(counters - 1)]
      : [];
  }
  const atBoot = machine.twin();
  const owned = writableRegistersOf(spec).flatMap((register) => {
    const { box, counter } = register.def;
    const isOwned =
      counter && box?.unit === unit && register.cpu === spec.boxes(unit)[0]?.home && isEnabled(atBoot, register);
    return isOwned ? [counter.fixed ? fixedCounter(counter.index) : String(counter.index)] : [];
  });
  const corrupted = faults.has(transactionCounter.name) ? [transactionCounter.counter] : [];
  return [...owned, ...corrupted.map(String)];
}

/** The ways to place an event on counters. Each placement lists the counters that it takes. */
function placementsOf({ machine }: Trial, event: EventSpec): string[][] {
  const { spec } = machine;
  const fixed = fixedCounterFor(event);
  const isDoubtful = (index: number): boolean =>
    event.unit === spec.part.core && affects(upperCounters, spec.part) && !event.os && index >= upperCounters.first;
  const general = allowedCounters(event, spec.unitCount(event.unit)?.counters ?? 0)
    .filter((index) => !isDoubtful(index))
    .map((index) => (needsPair(event) ? [index, index + 1] : [index]).map(String));
  return [...(fixed === undefined ? [] : [[fixedCounter(fixed)]]), ...general];
}

function canPlace([first, ...rest]: readonly (readonly string[][])[], taken: readonly string[]): boolean {
  return (
    !first ||
    first.some(
      (counters) => !counters.some((counter) => taken.includes(counter)) && canPlace(rest, [...taken, ...counters]),
    )
  );
}

/** Whether the events certainly fit at once. It does not use the driver's planner, and answers no when in doubt. */
function surelyFit(trial: Trial, unit: UnitType, events: readonly EventSpec[]): boolean {
  const { part, cpus } = trial.machine.spec;
  const filtered = events.filter((event) => programmingsOf(event).some(({ needs }) => needs.length > 0));
  const leaks = ({ control }: EventSpec): boolean =>
    siblingLeak.codes.includes(unit.control.fields.event.read(control));
  if (filtered.length > 1) return false;
  if (unit === part.core && affects(siblingLeak, part) && cpus.some(({ thread }) => thread > 0) && events.some(leaks))
    return false;
  const placements = events.map((event) => placementsOf(trial, event)).sort((a, b) => a.length - b.length);
  const counters = unique(placements.flat(2));
  return events.length <= counters.length && canPlace(placements, unavailableCounters(trial, unit));
}

/** Whether an `add` may have needed the event's counter, because the new event cannot use another that this one can. */
export function mayHaveMoved(trial: Trial, call: DriverCall, event: string): boolean {
  const { calls, truth } = trial;
  const specsOf = (text: string): readonly EventSpec[] => onEachCoreType(truth.eventSpec(text));
  const since = calls.findIndex(({ events }) => events.includes(event));
  const adds = calls.slice(since + 1, calls.indexOf(call) + 1).filter(({ kind }) => kind === 'add');
  const displaces = (added: EventSpec, own: EventSpec): boolean => {
    if (added.unit !== own.unit) return false;
    const usable = placementsOf(trial, added).map(String);
    return placementsOf(trial, own).some((counters) => !usable.includes(String(counters)));
  };
  return adds
    .flatMap(({ events }) => events.flatMap(specsOf))
    .some((added) => specsOf(event).some((own) => displaces(added, own)));
}

/** Skylake-SP's global status has no bit for its sixth I/O stack. */
function cannotInterrupt({ machine, truth }: Trial, event: string): boolean {
  const { part } = machine.spec;
  const { unit } = truth.eventSpec(event);
  const boxes =
    part.vendor === 'intel' ? asIntel(part).uncore?.units.find((each) => each.unit === unit)?.boxes : undefined;
  return boxes !== undefined && truth.boxesOf(event).some(({ rank }) => boxes[rank]?.globalBit === undefined);
}

/** Whether a correct driver might be unable to count an event in full, at the time of a call. */
export function mayDecline(trial: Trial, call: DriverCall, event: string): boolean {
  const { truth, calls, machine, scenario } = trial;
  const { unit } = truth.eventSpec(event);
  const { spec } = machine;
  const permitted = faultKinds.flatMap((kind) =>
    call.triggeredFaults.includes(kind.name) ? kind.permitsRefusing : [],
  );
  if (permitted.includes('any-event') || truth.boxesOf(event).length === 0 || unit.whyNotCounted) return true;
  if (permitted.some((each) => typeof each === 'function' && each(spec, truth.eventSpec(event)))) return true;
  const isProgrammed = present(spec.unitCount(unit)).counters > 0 || isProgrammable(unit);
  if (permitted.includes('uncore-events') && !isCoreUnit(unit) && isProgrammed) return true;
  const { request } = scenario;
  if (isSampling(request) && cannotInterrupt(trial, event)) return true;
  const soFar = unique(calls.slice(0, calls.indexOf(call) + 1).flatMap(({ events }) => events));
  const all = soFar.flatMap((each) => onEachCoreType(truth.eventSpec(each)));
  const competingIn = (own: UnitType): EventSpec[] => all.filter((each) => each.unit === own);
  return unique(truth.boxesOf(event).map((box) => box.unit)).some((own) => !surelyFit(trial, own, competingIn(own)));
}
