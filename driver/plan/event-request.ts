import type { EventSpec } from '../../events/event-spec';

/** An event as the planner is asked to place it. Only the simulated kernel's `perf_event_open` adds to the spec. */
export interface EventRequest extends EventSpec {
  /** Tells apart equal events that must each have a counter. */
  readonly copy?: string;
  /** Whether to program the event even if it can count nothing useful. */
  readonly asWritten?: boolean;
  /** Whether this is the slots event that stands for perf's `topdown-*` events. Only the slots counter can count it. */
  readonly hasShares?: boolean;
}

/** Equal for two events that can share one counter of a box. */
export const eventKey = ({ unit, control, filter, copy, hasShares }: EventRequest): string =>
  `${unit.name}/${control}/${filter}${hasShares ? '/shares' : ''}${copy === undefined ? '' : `#${copy}`}`;
