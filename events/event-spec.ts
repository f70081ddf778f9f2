import { range } from '../pmu/base/collections';
import type { UnitType } from '../pmu/unit';

/** An event string, resolved to register values. */
export interface EventSpec {
  /** As the user wrote it. */
  readonly text: string;
  /** Its `name=` term, or else the text. */
  readonly label: string;
  readonly unit: UnitType;
  /** The one box that it names, as in `amd_umc_3/…/`. Otherwise it is counted in all of them. */
  readonly box: number | undefined;
  /** perf's raw config: no privilege, interrupt or enable bits. */
  readonly config: bigint;
  readonly usr: boolean;
  readonly os: boolean;
  /** What is written to the control register to count it. */
  readonly control: bigint;
}

/** Equal for two strings that count the same thing in a box. */
export const eventKey = ({ unit, control }: EventSpec): string => `${unit.name}/${control}`;

export const eventCode = ({ unit, config }: EventSpec): number => unit.control.fields.event.read(config);

export const needsPair = (event: EventSpec): boolean =>
  event.unit.pairing?.eventCodes.includes(eventCode(event)) ?? false;

export const isMerge = (event: EventSpec): boolean => event.unit.pairing?.mergeCode === eventCode(event);

/** Which of a box's `count` programmable counters can hold the event. */
export function allowedCounters(event: EventSpec, count: number): number[] {
  if (needsPair(event)) return range(count - 1).filter((index) => index % 2 === 0);
  return range(count).filter((index) => !isMerge(event) || index % 2 === 1);
}

/** The index of the fixed counter that can count the event, if there is one. */
export function fixedCounterFor({ unit, config }: EventSpec): number | undefined {
  const index = unit.fixed?.findIndex((counter) => counter.config === config) ?? -1;
  return index < 0 ? undefined : index;
}
