/*
 * A workload may give rates to events that overlap, such as all L2 requests and L2 misses. Each event selects a set of
 * sub-events, and this file finds a flow for each sub-event such that every event gets its rate.
 *
 * 1. If two sets overlap only in part, cut them into disjoint pieces, and solve for the pieces' rates (simplex.ts).
 * 2. Any two sets are now nested or disjoint. From the widest inwards, subtract the inner sets' flows from each set's.
 * 3. Split each remainder among the sub-events that no inner set covers.
 */
import { groupBy, present, range } from '../../base/collections';
import { InputError, quote } from '../../base/input/input-error';
import { limits } from '../../base/input/limits';
import { lcm, Ratio } from '../../base/ratio';
import { Flow } from './flow';
import { solveNonNegative } from './simplex';
import { busiestCycle, cyclic, eventsIn, streamOf } from './stream';
import type { SubEvent } from './sub-event';

/** One entry of a workload's `events`, with the sub-events that it selects. */
export interface GivenRate {
  readonly name: string;
  readonly subEvents: readonly SubEvent[];
  readonly flow: Flow;
}

const hasPattern = (flow: Flow): boolean => flow.terms.some(([source]) => source.pattern);
const contains = (whole: GivenRate, part: GivenRate): boolean =>
  part.subEvents.every((subEvent) => whole.subEvents.includes(subEvent));
const crosses = (a: GivenRate, b: GivenRate): boolean =>
  a.subEvents.some((subEvent) => b.subEvents.includes(subEvent)) && !contains(a, b) && !contains(b, a);
const names = (entries: readonly GivenRate[]): string => entries.map(({ name }) => quote(name)).join(', ');

/** Divides the rates that a workload gives under one event code among that code's sub-events. */
export class RateAllocator {
  private readonly flows = new Map<SubEvent, Flow>();

  constructor(
    private readonly cycles: Flow,
    private readonly ticksPerCycle: bigint,
  ) {}

  /** Returns the flow of every sub-event that an entry selects. */
  allocate(given: readonly GivenRate[]): ReadonlyMap<SubEvent, Flow> {
    const nested = given.some((a) => given.some((b) => crosses(a, b))) ? this.resolveOverlaps(given) : given;
    const widestFirst = nested.toSorted((a, b) => b.subEvents.length - a.subEvents.length);
    for (const root of outermost(widestFirst)) this.allocateWithin(root, root.flow, widestFirst);
    return this.flows;
  }

  /** Replaces entries that overlap in part with entries for their disjoint pieces, at rates that satisfy them all. */
  private resolveOverlaps(given: readonly GivenRate[]): GivenRate[] {
    const crossing = given.filter((a) => given.some((b) => crosses(a, b)));
    const affected = given.filter((a) =>
      crossing.some((b) => a.subEvents.some((subEvent) => b.subEvents.includes(subEvent))),
    );
    if (crossing.some(({ flow }) => hasPattern(flow)) || affected.some(({ flow }) => hasPattern(flow))) {
      throw new InputError(
        `${names(crossing)} overlap in part, so they can have only plain rates; give the patterns to narrower events instead`,
      );
    }
    const subEvents = new Set(given.flatMap((entry) => entry.subEvents));
    const pieces = [
      ...groupBy(subEvents, (subEvent) =>
        given.map((entry) => Number(entry.subEvents.includes(subEvent))).join(''),
      ).values(),
    ];
    const rates = solveNonNegative(
      pieces.length,
      given.map((entry) => ({
        unknowns: range(pieces.length).filter((piece) => entry.subEvents.includes(present(pieces[piece]?.[0]))),
        sum: entry.flow.rate().mul(this.ticksPerCycle),
      })),
    );
    if (!rates)
      throw new InputError(`${names(affected)} contradict each other: no rates for their parts add up to all of them`);
    const shared = pieces
      .map((piece, index) => ({
        name: names(crossing),
        subEvents: piece,
        flow: this.cycles.times(present(rates[index])),
      }))
      .filter((piece) => crossing.some((entry) => contains(entry, piece)));
    return [...given.filter((entry) => !crossing.includes(entry)), ...shared];
  }

  private allocateWithin(whole: GivenRate, flow: Flow, widestFirst: readonly GivenRate[]): void {
    const inner = widestFirst.slice(widestFirst.indexOf(whole) + 1).filter((entry) => contains(whole, entry));
    const parts = outermost(inner);
    const free = whole.subEvents.filter((subEvent) => !parts.some((part) => part.subEvents.includes(subEvent)));
    const partsFlow = Flow.sum(parts.map((part) => part.flow));
    const spare = whole.flow.rate().sub(partsFlow.rate());
    const contradiction = (why: string): InputError =>
      new InputError(`${quote(whole.name)} contradicts ${names(parts)}: ${why}`);
    if (spare.lt(0)) throw contradiction('a whole cannot be less than its parts');
    if (free.length === 0 && !spare.equals(0)) throw contradiction('they cover the same events, and the totals differ');

    let partFlows = parts.map((part) => part.flow);
    let rest = flow.minus(partsFlow);
    if (parts.length > 0 && (flow !== whole.flow || !this.neverFalls(flow, partFlows))) {
      if ([whole, ...parts].some((entry) => hasPattern(entry.flow)))
        throw contradiction('in some cycle the parts exceed the whole');
      // Rounded separately, these rates would make the remainder count backwards, so split the parts off the whole.
      const part = flow.partition([...partFlows.map((each) => each.rate()), spare]);
      [partFlows, rest] = [parts.map((_, index) => part(index)), part(parts.length)];
    }
    parts.forEach((part, index) => this.allocateWithin(part, present(partFlows[index]), widestFirst));
    if (free.length > 0) this.allocateRemainder(rest, free);
  }

  /** Whether the whole has at least as many events as its parts in every cycle. */
  private neverFalls(whole: Flow, parts: readonly Flow[]): boolean {
    const own = streamOf(whole, this.ticksPerCycle);
    const others = parts.map((part) => streamOf(part, this.ticksPerCycle));
    const isAmple = own.base.every((events) => events >= others.reduce((sum, other) => sum + busiestCycle(other), 0));
    if (isAmple) return true;
    const period = [own, ...others].reduce(
      (cycles, { base, fraction }) => lcm(lcm(cycles, BigInt(base.length)), fraction.d),
      1n,
    );
    if (period > limits.patternCycles) {
      const roundedUp = (t: number): number =>
        others.reduce((sum, { base, fraction }) => sum + cyclic(base, t) + Number(!fraction.equals(0)), 0);
      const length = [own, ...others].reduce((cycles, { base }) => lcm(cycles, BigInt(base.length)), 1n);
      return range(Number(length)).every((t) => cyclic(own.base, t) >= roundedUp(t));
    }
    return range(Number(period)).every(
      (t) => eventsIn(own, BigInt(t)) >= others.reduce((sum, other) => sum + eventsIn(other, BigInt(t)), 0),
    );
  }

  /** Splits a flow in the proportions that the workload's other keys imply, or evenly if they imply nothing. */
  private allocateRemainder(flow: Flow, subEvents: readonly SubEvent[]): void {
    const implied = subEvents.map((subEvent) => subEvent.flow().roughRate);
    const most = Math.max(...implied);
    const anyAwake = subEvents.some((subEvent) => !subEvent.idle);
    const weights =
      most > 0
        ? implied.map((rate) => Math.round((1000 * rate) / most))
        : subEvents.map((subEvent) => Number(!subEvent.idle || !anyAwake));
    const part = this.partsOf(flow, weights);
    subEvents.forEach((subEvent, index) => this.flows.set(subEvent, part(index)));
  }

  private partsOf(flow: Flow, weights: readonly number[]): (index: number) => Flow {
    if (!hasPattern(flow)) return flow.partition(weights.map((weight) => Ratio.of(weight)));
    const { base, fraction } = streamOf(flow, this.ticksPerCycle);
    const isPurePattern =
      fraction.equals(0) && flow.terms.every(([source]) => source.pattern || source === this.cycles.terms[0]?.[0]);
    const heaviest = weights.indexOf(Math.max(...weights));
    if (!isPurePattern || weights.length === 1) return (index) => (index === heaviest ? flow : Flow.none);
    const patterns = partitionPattern(base, weights);
    return (index) =>
      Flow.repeating({ values: present(patterns[index]), ticksPerCycle: this.ticksPerCycle, given: true });
  }
}

function outermost(widestFirst: readonly GivenRate[]): GivenRate[] {
  return widestFirst.filter((entry, index) => !widestFirst.slice(0, index).some((wider) => contains(wider, entry)));
}

/** Splits a pattern into patterns that add up to it in every cycle, so that a threshold on their sum is still exact. */
function partitionPattern(values: readonly number[], weights: readonly number[]): number[][] {
  let rest = values;
  let weightLeft = weights.reduce((sum, weight) => sum + weight, 0);
  return weights.map((weight) => {
    let [seen, taken] = [0, 0];
    const part = rest.map((events) => {
      seen += events;
      const due = weight === 0 ? 0 : Math.floor((seen * weight) / weightLeft) - taken;
      taken += due;
      return due;
    });
    rest = rest.map((events, t) => events - present(part[t]));
    weightLeft -= weight;
    return part;
  });
}
