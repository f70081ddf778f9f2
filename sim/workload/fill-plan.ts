/*
 * Decides which sub-events of one event code get a rate under the key `all_events`, and where each rate comes from.
 *
 * A sub-event needs a rate if an event that counts 0 selects it, and no excluded event does. If an event that does count
 * selects it too, that event is a total. To keep the total, the sub-event takes its rate from a donor: the sub-event
 * that belongs to the most nearly the same totals.
 */
import { lazy, present, range, unique } from '../../base/collections';
import { catalogOf } from '../../events/catalogs';
import { type EventSpec, onEachCoreType } from '../../events/event-spec';
import type { EventFamily } from '../../events/family';
import { parseMetricList } from '../../events/metrics';
import type { UnitType } from '../../pmu/unit';
import { codeOf, type EventSelection, selectedFrom, selectionOf, type SubEvent } from '../signals/sub-event';
import { UNCORE_PREFIX } from '../signals/table';
import { ADDED, BUNCHED, type Bunching, KEPT_TOTALS, SET_APART, TAKEN_FROM, whyExcluded } from './event-kin';
import type { WorkloadContext } from './given-events';

/** How often a sub-event happens without the key. A rare one makes a poor donor. */
export type Frequency = 'never' | 'rare' | 'common';

export interface Addition {
  /** The sub-event's place in its code's list. */
  readonly index: number;
  /** The narrowest event that selects it. */
  readonly name: string;
  readonly donor?: number;
  /** Whether a table names the donor. */
  readonly isNamed?: boolean;
  /** Whether the donor keeps what it gives, because a metric counts the donor and not the taker. */
  readonly isCopy?: boolean;
}

export interface FillPlan {
  readonly additions: readonly Addition[];
  readonly bunched: ReadonlyMap<number, Bunching>;
}

interface Selecting {
  readonly name: string;
  readonly selected: ReadonlySet<number>;
  /** The selected sub-events that happen without the key. */
  readonly live: readonly number[];
  readonly importance: number;
}

/** How much it matters that an event keeps its count, by what stands for the event. */
const IMPORTANCE = { metric: 1e8, total: 1e4, other: 1 };

/** The events of each built-in metric. Only the formulas that may name the code are compiled. */
function metricEvents({ spec }: WorkloadContext, code: number, families: readonly EventFamily[]): EventSpec[][] {
  const catalog = catalogOf(spec.part);
  const names = families.flatMap(({ spellings }) => spellings.map((each) => each.replace(UNCORE_PREFIX, '')));
  // AMD's formulas may give a whole control value, such as `Event[0x430785]`.
  const words = [...names, `${(code & 0xff).toString(16)}]`].map((word) => word.toLowerCase());
  return catalog.metrics
    .filter(({ formula, broken }) => broken === undefined && words.some((word) => formula.toLowerCase().includes(word)))
    .map(({ name }) => parseMetricList(catalog, name, spec).flatMap(({ events }) => events.flatMap(onEachCoreType)));
}

/** Harms are whole numbers of this many parts, so that their sums are exact and equal harms stay equal. */
const HARM_PARTS = 1e4;

/** The harm if a total grows or shrinks. It is worse for it to grow, and for a narrow total. */
const harmOf = ({ live, importance }: Selecting, grows: boolean): number =>
  Math.round(
    HARM_PARTS * (importance - 1 + ((grows ? 100 : 1) * Math.min(importance, IMPORTANCE.total)) / live.length),
  );

/** For a taker, gives the harm of adding a rate to it, and of moving the rate from each live sub-event instead. */
function harmsIn(
  totals: readonly Selecting[],
  size: number,
): (taker: number) => { added: number; movedFrom: (donor: number) => number } {
  const ofShrinking = new Float64Array(size);
  const bySelected = range(size).map((): Selecting[] => []);
  const addTo = (harms: Float64Array, { live }: Selecting, harm: number): void => {
    for (const donor of live) harms[donor] = (harms[donor] ?? 0) + harm;
  };
  for (const total of totals) {
    addTo(ofShrinking, total, harmOf(total, false));
    for (const index of total.selected) present(bySelected[index]).push(total);
  }
  return (taker) => {
    const growing = present(bySelected[taker]);
    const moved = ofShrinking.slice();
    // A total that has both the taker and the donor keeps its count.
    for (const total of growing) addTo(moved, total, -harmOf(total, true) - harmOf(total, false));
    const added = growing.reduce((sum, total) => sum + harmOf(total, true), 0);
    return { added, movedFrom: (donor) => present(moved[donor]) + added };
  };
}

export function fillPlan(
  context: WorkloadContext,
  unit: UnitType,
  code: number,
  subEvents: readonly SubEvent[],
  frequencies: readonly Frequency[],
): FillPlan {
  const { catalog, spec, wiring } = context;
  const indexOf = new Map(subEvents.map((each, index) => [each, index]));
  const selecting = (name: string, asked: readonly EventSelection[], importance: number): Selecting[] => {
    const own = asked
      .map((each) => wiring.canonical(each))
      .filter((each) => each.unit === unit && codeOf(each) === code);
    const selected = new Set<number>();
    for (const each of own)
      for (const found of selectedFrom(subEvents, each)) selected.add(present(indexOf.get(found)));
    const live = [...selected].filter((index) => frequencies[index] !== 'never');
    return own.length > 0 ? [{ name, selected, live, importance }] : [];
  };
  const listed = catalog.listedWithCode(unit, code);
  const events = listed
    .flatMap((event) =>
      selecting(event.name, [selectionOf(event)], KEPT_TOTALS.test(event.name) ? IMPORTANCE.total : IMPORTANCE.other),
    )
    .sort((a, b) => a.selected.size - b.selected.size);
  const [counting, silent] = [events.filter(({ live }) => live.length > 0), events.filter(({ live }) => !live.length)];
  const excluded = silent.filter(({ name }) => whyExcluded(name, spec) !== undefined);
  const allLive = [...frequencies.keys()].filter((index) => frequencies[index] !== 'never');
  const totals = lazy(() => [
    ...counting,
    ...metricEvents(context, code, unique(listed.map(({ family }) => family)))
      // A metric may add its events up, so their sum is a total too.
      .flatMap((all) => [all, ...all.map((event) => [event])].flatMap((some) => selecting('', some, IMPORTANCE.metric)))
      .filter(({ live }) => live.length > 0),
  ]);

  const namedDonors = (table: typeof TAKEN_FROM, name: string): readonly number[] | undefined => {
    const names = table.flatMap(([pattern, donor]) => (pattern.test(name) ? name.replace(pattern, donor) : []));
    return counting.find((event) => names.includes(event.name))?.live;
  };
  const harmsFor = lazy(() => harmsIn(totals(), subEvents.length));
  const addition = (index: number, name: string, named: readonly number[] | undefined): Addition => {
    const { added, movedFrom } = harmsFor()(index);
    if (!named && added === 0) return { index, name };
    const donors = named ?? allLive;
    // Among equal donors the nearest wins, since a wiring table lists related sub-events together.
    const costs = donors.map(
      (donor) => movedFrom(donor) + (frequencies[donor] === 'rare' ? 10 * HARM_PARTS : 0) + Math.abs(donor - index),
    );
    const donor = present(donors[costs.indexOf(Math.min(...costs))]);
    const isCopy = ADDED.test(name) || (!named && added < movedFrom(donor));
    return { index, name, donor, isNamed: named !== undefined, isCopy };
  };

  const filled = [...frequencies.keys()].flatMap((index) => {
    const name = silent.find(({ selected }) => selected.has(index))?.name;
    if (name === undefined || excluded.some(({ selected }) => selected.has(index))) return [];
    return [addition(index, name, namedDonors(TAKEN_FROM, name))];
  });
  const setApart = counting.flatMap(({ name, live }) => {
    const donors = namedDonors(SET_APART, name);
    return donors ? [addition(present(live[0]), name, donors)] : [];
  });
  const bunched = counting.flatMap(({ name, live }) =>
    BUNCHED.flatMap(([pattern, how]) => (pattern.test(name) ? live.map((index) => [index, how] as const) : [])),
  );
  return { additions: [...filled, ...setApart], bunched: new Map(bunched) };
}
