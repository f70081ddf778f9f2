// One Zen 5 thread's PMU, a cycle at a time, from the manual. It must import nothing from the source.
//
// A phase is { cycles | ns, ring, halted, subEvents }. `subEvents` holds, by event code, what unit mask bits 0 to 2 select:
// each a pattern (a list) or a rate ({ top, bottom }, in bigints).

export const msr = {
  control: (n) => 0xc0010200 + 2 * n,
  counter: (n) => 0xc0010201 + 2 * n,
  status: 0xc0000300,
  globalControl: 0xc0000301,
  statusClear: 0xc0000302,
  statusSet: 0xc0000303,
  debugControl: 0x1d9,
  apicEntry: 0x834,
};
export const MERGE = 0xf004000ffn;
export const FROZEN = 1n << 59n;
export const WRAP = 1n << 48n;

const COUNTERS = [0, 1, 2, 3, 4, 5];
const bit = (value, position) => ((value >> BigInt(position)) & 1n) === 1n;
const eventsOfRate = ({ top, bottom }, t) => Number((top * BigInt(t + 1)) / bottom - (top * BigInt(t)) / bottom);
const addRates = (a, b) => ({ top: a.top * b.bottom + b.top * a.bottom, bottom: a.bottom * b.bottom });
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** What a control selects in a phase; nothing while the thread is halted or in a ring that is filtered out. */
function selected(phase, control) {
  if (!phase || phase.halted || !bit(control, phase.ring === 'user' ? 16 : 17)) return undefined;
  const subEvents = (phase.subEvents[Number(control & 0xffn)] ?? []).filter((_, index) => bit(control, 8 + index));
  const patterns = subEvents.filter(Array.isArray);
  const rates = subEvents.filter((subEvent) => !Array.isArray(subEvent));
  const joint = rates.reduce(addRates, { top: 0n, bottom: 1n });
  const fromPatterns = (t) => sum(patterns.map((pattern) => pattern[t % pattern.length]));
  const period = patterns.reduce((cycles, { length }) => cycles * length, 1);
  let peak = 0;
  for (let t = 0; t < period; t++) peak = Math.max(peak, fromPatterns(t));
  const by = (t) => sum(rates.map(({ top, bottom }) => Number((top * BigInt(t)) / bottom)));
  return {
    exact: (t) => fromPatterns(t) + sum(rates.map((rate) => eventsOfRate(rate, t))),
    // Rates that are rounded separately add up to a count that strays from the one stream's.
    strays: rates.filter(({ top, bottom }) => top % bottom !== 0n).length > 1,
    sparse: peak === 0 && joint.top < joint.bottom ? { by, rate: Number(joint.top) / Number(joint.bottom) } : undefined,
    // The comparator and the clipper see the plain rates as one stream.
    stream: (t) => fromPatterns(t) + eventsOfRate(joint, t),
    peak: peak + Number((joint.top + joint.bottom - 1n) / joint.bottom),
  };
}

/** What a threshold of 1 has counted after t cycles of less than one event each. Each event has a cycle to itself. */
function sparseCount({ by, rate }, invert, edge, t) {
  // Events that are counted together take the cycles that follow, or if they are rare the cycles before.
  const way = rate < 0.001 ? 1 : -1;
  let empty = t - by(t);
  for (let at = t + way; at >= 0 && Math.abs(at - t) < 4 / (1 - rate); at += way)
    empty = (way > 0 ? Math.min : Math.max)(empty, at - by(at));
  empty = Math.max(0, empty);
  const busy = way > 0 ? Math.min(t, by(t)) : t - empty;
  const runs = rate > 0.5 ? empty : busy + Number(invert);
  return Math.min(invert ? empty : busy, edge ? runs : Infinity);
}

export class Oracle {
  cycle = 0;
  interruptCycles = [];
  registers = new Map([[msr.globalControl, 0x3fn]]);
  segment = 0;
  segmentEnd = 0;
  now = { phase: undefined, t: -1 };
  before = this.now;
  phaseBefore = this.now;
  selections = new Map();
  comparators = new Map();

  constructor({ phases, repeat, mhz }) {
    Object.assign(this, { phases, repeat, mhz });
  }

  get(address) {
    return this.registers.get(address) ?? 0n;
  }

  isMerged(n) {
    return n % 2 === 0 && this.get(msr.control(n + 1)) === MERGE;
  }

  read(address) {
    const n = COUNTERS.find((each) => msr.counter(each) === address);
    const high = n !== undefined && this.isMerged(n) ? this.get(msr.counter(n + 1)) & 0xffffn : 0n;
    return (high << 48n) | this.get(address);
  }

  write(address, value) {
    if (address === msr.statusClear) this.registers.set(msr.status, this.get(msr.status) & ~value);
    else if (address === msr.statusSet) this.registers.set(msr.status, this.get(msr.status) | value);
    else this.registers.set(address, COUNTERS.some((n) => msr.counter(n) === address) ? value % WRAP : value);
  }

  run(cycles) {
    for (let done = 0; done < cycles; done++) this.step();
  }

  /** A cycle belongs to the phase in which it ends. Time is in thousandths of a cycle, so a nanosecond is `mhz`. */
  enterCycle() {
    this.before = this.now;
    this.now = { phase: this.now.phase, t: this.now.t + 1 };
    this.cycle++;
    while (this.cycle * 1000 > this.segmentEnd) {
      const phase = this.phases[this.repeat ? this.segment % this.phases.length : this.segment];
      this.segment++;
      this.segmentEnd += (phase?.cycles ?? 0) * 1000 + (phase?.ns ?? 0) * this.mhz || Infinity;
      this.now = { phase, t: 0 };
      this.phaseBefore = this.before;
    }
  }

  select(phase, control) {
    const key = `${this.phases.indexOf(phase)}/${control}`;
    if (!this.selections.has(key)) this.selections.set(key, selected(phase, control));
    return this.selections.get(key);
  }

  holds({ phase, t }, control) {
    const events = this.select(phase, control)?.stream(t);
    const threshold = Number((control >> 24n) & 0xffn);
    if (events === undefined) return false;
    if (threshold === 0) return events > 0;
    return bit(control, 23) ? events < threshold : events >= threshold;
  }

  /** What a threshold or an edge detector has counted in the first t cycles of a phase, and whether it held in one. */
  comparator(phase, control) {
    const key = `${this.phases.indexOf(phase)}/${control}`;
    if (this.comparators.has(key)) return this.comparators.get(key);
    const [events, threshold, edge] = [this.select(phase, control), Number((control >> 24n) & 0xffn), bit(control, 18)];
    const invert = threshold > 0 && bit(control, 23);
    const holds = (t) => t >= 0 && this.holds({ phase, t }, control);
    const totals = [{ plain: 0, evenlyBelow: 0, left: 0, edges: 0 }];
    const evenCount = (t) => {
      for (let at = totals.length - 1; at < t; at++) {
        const { plain, evenlyBelow, left, edges } = totals[at];
        const now = plain + events.exact(at);
        totals.push({
          plain: now,
          evenlyBelow: evenlyBelow + Number(holds(at) === invert),
          // No cycle reaches the threshold before its events have happened.
          left: Math.max(left, at + 1 - Math.floor(now / Math.max(1, threshold))),
          edges: edges + Number(holds(at) && !holds(at - 1)),
        });
      }
      const below = Math.max(totals[t].evenlyBelow, totals[t].left);
      return Math.min(invert ? below : t - below, edge ? totals[t].edges : Infinity);
    };
    const isSparse = events?.strays && threshold <= 1 && events.sparse?.rate < 0.999;
    const sparse = isSparse && { count: (t) => sparseCount(events.sparse, invert, edge, t), holds: () => invert };
    this.comparators.set(key, sparse || { count: events ? evenCount : () => 0, holds });
    return this.comparators.get(key);
  }

  increment(control, most) {
    if (bit(control, 18) || (control >> 24n) & 0xffn) {
      const { phase, t } = this.now;
      const { count, holds } = this.comparator(phase, control);
      // A condition that held as the last phase ended makes no new edge.
      const held =
        bit(control, 18) && holds(0) && this.comparator(this.phaseBefore.phase, control).holds(this.phaseBefore.t);
      const gained = (cycles) => Math.max(0, count(cycles) - Number(held));
      return gained(t + 1) - gained(t);
    }
    const events = this.select(this.now.phase, control);
    if (!events) return 0;
    return events.peak > most ? Math.min(most, events.stream(this.now.t)) : events.exact(this.now.t);
  }

  step() {
    this.enterCycle();
    if (this.get(msr.status) & FROZEN) return;
    let interrupts = false;
    for (const n of COUNTERS) {
      const [control, enables, merged] = [this.get(msr.control(n)), this.get(msr.globalControl), this.isMerged(n)];
      if (!bit(control, 22) || control === MERGE || !bit(enables, n) || (merged && !bit(enables, n + 1))) continue;
      const total = this.read(msr.counter(n)) + BigInt(this.increment(control, merged ? 255 : 15));
      this.write(msr.counter(n), total);
      if (merged)
        this.write(msr.counter(n + 1), (this.get(msr.counter(n + 1)) & ~0xffffn) | ((total >> 48n) & 0xffffn));
      if (total < (merged ? 1n << 64n : WRAP)) continue;
      this.write(msr.statusSet, 1n << BigInt(n));
      interrupts ||= bit(control, 20);
    }
    if (!interrupts) return;
    if (bit(this.get(msr.debugControl), 12)) this.write(msr.statusSet, FROZEN);
    if (!bit(this.get(msr.apicEntry), 16)) this.interruptCycles.push(this.cycle);
  }
}
