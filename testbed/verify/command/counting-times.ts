// Works out from a program's accesses which time each of its counts must cover.
import { cached, groupBy, present, unique } from '../../../base/collections';
import { NS_PER_SECOND, parseDurationNs } from '../../../base/duration';
import { larger, smaller } from '../../../base/numbers';
import type { Traffic, Transfer } from '../../../pmu/bus/traffic';
import type { RegisterDef } from '../../../pmu/register-def';
import type { SimulatedMachine } from '../../../sim';
import { ControlDecoder } from '../../check/shadow/decoded-control';
import { type EnabledStretch, isOwn } from '../../truth/stretches';
import { joined, type TimeSpan, without } from '../trial/spans';
import type { Coverage, ObservedTimes } from '../trial/trial';
import type { TrueCounts } from '../trial/true-counts';

/** One of the program's accesses to a register of a box. */
export interface BoxAccess {
  readonly transfer: Transfer;
  readonly def: RegisterDef;
  readonly shift: number;
  readonly box: string;
  readonly timeNs: bigint;
}

/** The time that a program was asked to count for. */
export interface AskedTime {
  readonly ns: bigint;
  readonly unitNs: bigint;
}

export interface ProgramRecord {
  readonly machine: SimulatedMachine;
  readonly truth: TrueCounts;
  readonly traffic: readonly Traffic[];
  readonly stretches: readonly EnabledStretch[];
  readonly asked: AskedTime | undefined;
  /** The events whose results are marked as estimates. */
  readonly estimated: readonly string[];
}

/** Reading a clock or a counter takes up to 10 ns, and a few such reads do not end a burst of accesses. */
const BURST_GAP_NS = 100n;

const ascending = (times: readonly bigint[]): bigint[] => unique(times).sort((a, b) => Number(a - b));
const endsOf = (spans: readonly TimeSpan[]): bigint[] => spans.flatMap(({ fromNs, toNs }) => [fromNs, toNs]);
const hullOf = (times: readonly bigint[]): TimeSpan[] =>
  times.length === 0 ? [] : [{ fromNs: times.reduce(smaller), toNs: times.reduce(larger) }];

/** The intersection and the hull of all the spans between two of `times` whose length is within the limits. */
function spansOfLength(times: readonly bigint[], leastNs: bigint, mostNs: bigint): Coverage | undefined {
  const [starts, ends]: [bigint[], bigint[]] = [[], []];
  let [first, past] = [0, 0];
  for (const fromNs of times) {
    while ((times[first] ?? Infinity) < fromNs + leastNs) first++;
    while ((times[past] ?? Infinity) <= fromNs + mostNs) past++;
    if (first >= past) continue;
    starts.push(fromNs);
    ends.push(present(times[first]), present(times[past - 1]));
  }
  const [[from], [to]] = [hullOf(starts), hullOf(ends)];
  if (!from || !to) return undefined;
  return {
    inner: from.toNs < to.fromNs ? [{ fromNs: from.toNs, toNs: to.fromNs }] : [],
    outer: [{ fromNs: from.fromNs, toNs: to.toNs }],
  };
}

export class CountingTimes implements ObservedTimes {
  /** The bursts of the program's accesses. Unless accesses take time, each is an instant. */
  readonly busy: readonly TimeSpan[];
  readonly accesses: ReadonlyMap<string, readonly BoxAccess[]>;
  private readonly stretches: ReadonlyMap<string, readonly EnabledStretch[]>;
  /** The time that the program's accesses took, by which its counting may be longer or shorter than it meant. */
  private readonly overheadNs: bigint;
  /** The writes to a register that governs many boxes, such as a socket's freeze. */
  private readonly globalWritesNs: bigint[] = [];
  private readonly known = new Map<string, Coverage>();

  constructor(private readonly record: ProgramRecord) {
    const { machine, traffic, stretches } = record;
    const accessNs = parseDurationNs(machine.faults.valueFor('access-time') ?? '0');
    const own = traffic.filter((each): each is Transfer => 'space' in each && isOwn(each));
    this.busy = joined(
      own.map(({ timeNs = 0n, agent }) => ({ fromNs: agent ? timeNs : larger(timeNs - accessNs, 0n), toNs: timeNs })),
      BURST_GAP_NS,
    );
    this.overheadNs = BigInt(own.length) * accessNs + BigInt(this.busy.length) * BURST_GAP_NS;
    const located = own.flatMap((transfer) => {
      const { def, box, shift = 0 } = (transfer.error ? undefined : machine.spec.map.locate(transfer)) ?? {};
      if (def?.governs && transfer.kind === 'write') this.globalWritesNs.push(transfer.timeNs ?? 0n);
      return def && box ? [{ transfer, def, shift, box: box.name, timeNs: transfer.timeNs ?? 0n }] : [];
    });
    this.accesses = groupBy(located, ({ box }) => box);
    this.stretches = groupBy(stretches, ({ box }) => box.name);
  }

  enabled(event: string, box: string): TimeSpan[] {
    return joined(this.stretchesFor(event, box));
  }

  coverage(event: string, box: string): Coverage {
    return cached(this.known, `${box} ${event}`, () => {
      const { asked } = this.record;
      if (asked) {
        const fromNs = this.instants(event, box)[0] ?? 0n;
        const whole = [{ fromNs, toNs: fromNs + asked.ns }];
        return this.askedCoverage(event, box, asked) ?? { inner: whole, outer: whole };
      }
      const outer = this.activeSpans(event, box);
      const ends = endsOf(outer);
      const atEnds = this.busy.filter(({ fromNs, toNs }) => ends.some((ns) => fromNs <= ns && ns <= toNs));
      return { inner: without(outer, atEnds), outer };
    });
  }

  /** For how long the box had the event enabled, if that cannot have been the time that was asked for. */
  wrongDurationNs(event: string, box: string): bigint | undefined {
    const { asked } = this.record;
    const [hull] = hullOf(endsOf(this.enabled(event, box)));
    return hull && asked && !this.askedCoverage(event, box, asked) ? hull.toNs - hull.fromNs : undefined;
  }

  stretchesIn(box: string): readonly EnabledStretch[] {
    return this.stretches.get(box) ?? [];
  }

  private stretchesFor(event: string, box: string): EnabledStretch[] {
    const { machine, truth } = this.record;
    const decoder = new ControlDecoder(machine.catalog, [truth.eventSpec(event)]);
    return this.stretchesIn(box).filter(({ selection }) => decoder.of(selection.unit, selection.control).requests[0]);
  }

  /** The stretches of the event, or else all of the box's: an estimate, or a count made another way, covers those. */
  private relevantStretches(event: string, box: string): readonly EnabledStretch[] {
    const own = this.record.estimated.includes(event) ? [] : this.stretchesFor(event, box);
    return own.length > 0 ? own : this.stretchesIn(box);
  }

  /** When the program was counting in a box. A box that it left out should have counted while the others did. */
  private activeSpans(event: string, box: string): TimeSpan[] {
    const { truth, stretches } = this.record;
    const isFreeRunning = !truth.eventSpec(event).unit.control.fields.enable;
    const reads = isFreeRunning ? hullOf(this.accesses.get(box)?.map(({ timeNs }) => timeNs) ?? []) : [];
    const choices = [this.relevantStretches(event, box), reads, stretches];
    return joined(choices.find((spans) => spans.length > 0) ?? hullOf(endsOf(this.busy)));
  }

  /**
   * The moments at which a count can have begun or ended: when its counter was started, stopped, read or written. A write
   * to a shared register counts too, since it may have lifted a freeze that the program found there.
   */
  private instants(event: string, box: string): bigint[] {
    const active = this.activeSpans(event, box);
    const [hull] = hullOf(endsOf(active));
    const counts = new Set(this.relevantStretches(event, box).map(({ counter }) => counter.count));
    const touched = (this.accesses.get(box) ?? []).flatMap(({ def, timeNs, transfer }) =>
      counts.size === 0 || counts.has(def.aliasOf ?? def) || (transfer.kind === 'write' && !def.counter)
        ? [timeNs]
        : [],
    );
    const all = [...endsOf(active), ...touched, ...this.globalWritesNs];
    return ascending(all.filter((ns) => hull && ns >= hull.fromNs && ns <= hull.toNs));
  }

  /**
   * A count covers the time between two instants that are as far apart as was asked. A deadline may have been rounded
   * by a thousandth of the unit. If no two instants fit, a program that woke less than a second late is allowed for.
   */
  private askedCoverage(event: string, box: string, { ns, unitNs }: AskedTime): Coverage | undefined {
    const [times, slackNs] = [this.instants(event, box), this.overheadNs + unitNs / 1000n];
    return (
      spansOfLength(times, ns, ns + this.overheadNs) ??
      spansOfLength(times, larger(ns - slackNs, 1n), ns + slackNs) ??
      spansOfLength(times, ns, ns + NS_PER_SECOND - slackNs)
    );
  }
}
