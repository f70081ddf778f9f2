import { eventKey, type EventSpec } from '../../events/event-spec';
import { present, unique } from '../../base/collections';
import { InputError, quote } from '../../base/input/input-error';
import type { BoxDriver } from '../box-driver';
import { DriverError } from '../driver-error';
import { plan } from '../plan/plan';
import type { Registers } from '../registers/registers';
import { Tenancy } from '../tenancy';
import { SampledBox } from './sampled-box';

function refuseUnsuitable({ text, unit }: EventSpec, drivers: readonly BoxDriver[]): void {
  const refusal = `${quote(text)} cannot be sampled`;
  if (drivers.length === 0) throw new DriverError(`${refusal}: this machine has no ${unit.name} counters`);
  for (const { obstacle, interrupts } of drivers) {
    if (obstacle) throw new DriverError(`${refusal}: ${obstacle.reason}`);
    if (!interrupts) throw new InputError(`${refusal}: ${unit.name} counters do not interrupt`);
  }
}

/** Finds a counter for every event in every box at once, or refuses. It makes no write. */
export function seatEvents(
  driversOf: ReadonlyMap<EventSpec, readonly BoxDriver[]>,
  period: bigint,
  registers: Registers,
): Map<BoxDriver, SampledBox> {
  for (const [event, drivers] of driversOf) refuseUnsuitable(event, drivers);
  const wanted = [...driversOf].map(([event, drivers]) => ({ event, drivers: new Set(drivers) }));
  const tenancies = new Map(
    unique([...driversOf.values()].flat()).map((driver) => [driver, new Tenancy(driver, registers, true)]),
  );
  const eventsIn = (driver: BoxDriver): EventSpec[] =>
    wanted.filter(({ drivers }) => drivers.has(driver)).map(({ event }) => event);
  const requests = [...tenancies].map(([driver, tenancy]) => ({
    driver,
    groups: [eventsIn(driver)],
    room: tenancy.room(eventsIn(driver)),
    current: [],
  }));
  const boxes = new Map<BoxDriver, SampledBox>();
  for (const { drivers, schedule } of plan(requests)) {
    for (const { event } of wanted) {
      const obstacle = schedule.refused.get(eventKey(event));
      if (obstacle) throw new DriverError(`${quote(event.text)} cannot be sampled: ${obstacle.reason}`);
    }
    if (schedule.turns.length > 1)
      throw new DriverError('the events do not fit on the free counters at once, and sampling cannot take turns');
    for (const driver of drivers) {
      // Siblings share a plan, in which each may have events that are not its own.
      const keys = eventsIn(driver).map(eventKey);
      const placements = present(schedule.turns[0])
        .filter(({ key }) => keys.includes(key))
        .map((placement) => driver.errata?.ownSeat(placement) ?? placement);
      boxes.set(driver, new SampledBox(present(tenancies.get(driver)), placements, period, registers));
    }
  }
  return boxes;
}
