import type { Box, UnitType } from '../../pmu/unit';
import type { Activity } from '../workload/activity';
import type { Flow } from './flow';

/** What a counter is programmed to look at. */
export interface EventSelection {
  readonly unit: UnitType;
  readonly control: bigint;
  /** What the filter registers that apply to it hold, laid out as `config1`. */
  readonly filter: bigint;
}

/** A selection as a signal tests it. */
export interface Selector extends EventSelection {
  readonly umask: number;
}

/** A leaf: one kind of occurrence that no unit mask or filter divides further. */
export interface SubEvent {
  /** What the workload's high-level keys imply for it. */
  flow(): Flow;
  matches(selector: Selector): boolean;
  /** It gets no part of an aggregate's given rate while another leaf can take it. */
  readonly idle?: boolean;
}

/** How a part's events follow from what the workload does. */
export interface Wiring {
  /** The leaves under one event code of one box. An unknown code has none. */
  subEvents(activity: Activity, box: Box, code: number): readonly SubEvent[];
  /** The one spelling of a selection that several controls can make, such as a fixed counter's event and its twin. */
  canonical(selection: EventSelection): EventSelection;
  /**
   * For control bits that do more than choose among one box's leaves, such as AnyThread.
   * @param plain what the leaves alone give in a box
   */
  readonly select?: (
    activity: Activity,
    box: Box,
    selection: EventSelection,
    plain: (box: Box) => Flow | undefined,
  ) => Flow | undefined;
}

export const selectorOf = (selection: EventSelection): Selector => ({
  ...selection,
  umask: selection.unit.control.fields.umask?.read(selection.control) ?? 0,
});

export const codeOf = ({ unit, control }: EventSelection): number => unit.control.fields.event.read(control);
