import { produce } from 'immer';
import type { Document, Path } from '../../base/input/document';
import { builtIn } from '../../base/input/fixtures';
import { at, InputError } from '../../base/input/input-error';
import { validate } from '../../base/input/schema';
import { isRatio } from '../../base/ratio';
import type { Catalog } from '../../events/catalog';
import type { MachineSpec } from '../../machines/machine-spec';
import type { Timebase } from '../../machines/timebase';
import { mapValues } from '../collections';
import { Flow } from '../signals/flow';
import { Timeline } from '../signals/timeline';
import type { Wiring } from '../signals/wiring';
import { WorkloadActivity } from './activity';
import { type GivenEvent, givenEvents, sameEvent } from './given-events';
import { Phase } from './phase';
import {
  activityKeyNames,
  type ActivitySettings,
  type PhaseDuration,
  workloadSchema,
  type WorkloadSettings,
} from './schema';

/** A workload as it runs on one machine. */
export interface Workload {
  readonly timeline: Timeline;
  readonly phases: readonly Phase[];
}

type PhaseSettings = ActivitySettings & Pick<WorkloadSettings, 'events'>;

interface Layer {
  readonly settings: ActivitySettings;
  readonly events: readonly GivenEvent[];
}

const isSection = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !isRatio(value);

/** Merges two layers of settings. The upper layer wins, key by key within a section and event by event. */
function overlay(lower: Layer, upper: Layer): Layer {
  const settings = produce(lower.settings, (draft: Record<string, unknown>) => {
    for (const key of activityKeyNames) {
      const [old, given]: unknown[] = [lower.settings[key], upper.settings[key]];
      if (given !== undefined) draft[key] = isSection(old) && isSection(given) ? { ...old, ...given } : given;
    }
  });
  const kept = lower.events.filter(
    (old) => !upper.events.some((given) => sameEvent(old, given) && old.box === given.box),
  );
  return { settings, events: [...kept, ...upper.events] };
}

function durationTicks(duration: PhaseDuration | undefined, { ticksPerNs, ticksPerCycle }: Timebase): bigint {
  if (!duration) throw new InputError("a phase needs a duration, such as 'duration: 10ms'");
  const ticks = 'ns' in duration ? duration.ns * ticksPerNs : duration.cycles * ticksPerCycle.core;
  if (Object.values(ticksPerCycle).some((cycle) => ticks < cycle))
    throw new InputError('a phase lasts at least one cycle of every clock');
  return ticks;
}

/** @param imposed keys that replace the file's, in every phase */
export function loadWorkload(
  document: Document,
  spec: MachineSpec,
  catalog: Catalog,
  wiring: Wiring,
  imposed: ActivitySettings = {},
): Workload {
  const { timebase } = spec;
  const clocks = mapValues(timebase.ticksPerCycle, (ticks) => Flow.cycles(ticks));
  const context = { catalog, spec, wiring, clocks };
  const layerOf = (settings: PhaseSettings, source: Document, path: Path): Layer => ({
    settings,
    events: givenEvents(context, settings.events, source, path),
  });
  const phaseOf = ({ settings, events }: Layer, path: Path): Phase => {
    const placeOf = (key: keyof ActivitySettings): string => document.placeOf([...path, key]);
    return new Phase(context, new WorkloadActivity({ ...settings, ...imposed }, spec, clocks, placeOf), events);
  };

  const file = validate(workloadSchema, document);
  const { extends: parentName, phases, repeat = true } = file;
  let common: Layer = { settings: {}, events: [] };
  if (parentName !== undefined) {
    const parent = at(document.placeOf(['extends']), () => builtIn('workload', parentName));
    // A file that extends `mixed` keeps the counts that its own keys describe, with no events added to them.
    common = overlay(common, layerOf({ ...validate(workloadSchema, parent), all_events: undefined }, parent, []));
  }
  common = overlay(common, layerOf(file, document, []));
  if (!phases) return { timeline: new Timeline([], true, timebase.commonPeriodTicks), phases: [phaseOf(common, [])] };

  const durations = phases.map(({ duration }, index) =>
    at(
      () => document.placeOf(['phases', index]),
      () => durationTicks(duration, timebase),
    ),
  );
  const listed = phases.map((phase, index) =>
    phaseOf(overlay(common, layerOf(phase, document, ['phases', index])), ['phases', index]),
  );
  const halted = repeat ? [] : [phaseOf({ settings: { cpus: [] }, events: [] }, [])];
  return { timeline: new Timeline(durations, !repeat, timebase.commonPeriodTicks), phases: [...listed, ...halted] };
}
