/*
 * A flow gives a count as a formula of time, so reading a counter costs the same after an hour as after a cycle.
 *
 * A flow is a sum of sources, each with a whole coefficient. A source is a clock's cycles, a repeating pattern, or a
 * fraction of another flow, rounded down. To split a flow, one part is rounded down and the other is the difference. So
 * the parts add up to the whole at every instant, and adding them again cancels back to the whole's own terms.
 *
 * Under a program the sources are the totals of its execution. They have a fidelity, and no rate. A fraction of them
 * that a wiring table only assumes has no fidelity, and an event that is left with such a term is not fed.
 */
import { cached, lazy, present } from '../../base/collections';
import { numeratorOf, Ratio } from '../../base/ratio';

export interface Pattern {
  readonly values: readonly number[];
  readonly ticksPerCycle: bigint;
  /** Whether a workload file wrote it out. `streamOf` takes such patterns first, so it never averages them. */
  readonly given: boolean;
}

/** Whether a count under a program follows from its instructions alone, or from a model of the hardware. */
export type Fidelity = 'exact' | 'modelled';

/**
 * One term of a flow. `count` gives its events from the start of a phase up to a tick, and never falls. A program has
 * no phases: in place of `startTick` it passes the number of its stretches, so that no cached count outlives a new one.
 */
export interface FlowSource {
  readonly id: number;
  count(startTick: bigint, tick: bigint): bigint;
  /** The mean number of events in a tick. */
  rate(): Ratio;
  /** The same rate in floating point, which is much cheaper. It is NaN under a program, where `rate` throws. */
  readonly roughRate: number;
  readonly pattern?: Pattern;
  readonly fidelity?: Fidelity;
  /** For a fraction of another flow. */
  readonly parent?: Flow;
  readonly factor?: Ratio;
}

let nextSourceId = 0;

export const cyclesBetween = (startTick: bigint, tick: bigint, ticksPerCycle: bigint): bigint =>
  tick / ticksPerCycle - startTick / ticksPerCycle;

/** floor(factor × parent). Many flows share one of these, so it caches its last result. */
class Scaled implements FlowSource {
  readonly id = nextSourceId++;
  readonly roughRate: number;
  readonly rate = lazy(() => this.parent.rate().mul(this.factor));
  private lastStart = -1n;
  private lastTick = -1n;
  private lastCount = 0n;

  constructor(
    readonly parent: Flow,
    readonly factor: Ratio,
    readonly fidelity?: Fidelity,
  ) {
    this.roughRate = (parent.roughRate * Number(numeratorOf(factor))) / Number(factor.d);
  }

  count(startTick: bigint, tick: bigint): bigint {
    if (tick !== this.lastTick || startTick !== this.lastStart) {
      this.lastCount = (this.parent.count(startTick, tick) * numeratorOf(this.factor)) / this.factor.d;
      this.lastStart = startTick;
      this.lastTick = tick;
    }
    return this.lastCount;
  }
}

export type Term = readonly [source: FlowSource, coefficient: bigint];

/** How often something happens during one phase. */
export class Flow {
  static readonly none = new Flow([]);

  /** Under a program: something that does happen, but that nothing feeds. A sum that includes it is not fed either. */
  static readonly unknown = Flow.measured(() => 0n);

  private constructor(readonly terms: readonly Term[]) {}

  /** One event in every cycle of a clock. */
  static cycles(ticksPerCycle: bigint): Flow {
    const source: FlowSource = {
      id: nextSourceId++,
      count: (startTick, tick) => cyclesBetween(startTick, tick, ticksPerCycle),
      rate: () => Ratio.of(1, ticksPerCycle),
      roughRate: 1 / Number(ticksPerCycle),
    };
    return new Flow([[source, 1n]]);
  }

  /** One of a program's totals. */
  static measured(total: (tick: bigint) => bigint, fidelity?: Fidelity): Flow {
    const rate = (): never => {
      throw new Error("pmulab: the wiring asked for the rate of a program's count");
    };
    return new Flow([[{ id: nextSourceId++, count: (_, tick) => total(tick), rate, roughRate: NaN, fidelity }, 1n]]);
  }

  static repeating(pattern: Pattern): Flow {
    const { values, ticksPerCycle } = pattern;
    const sums = runningSums(values);
    const [length, total] = [BigInt(values.length), present(sums.at(-1))];
    if (total === 0) return Flow.none;
    const source: FlowSource = {
      id: nextSourceId++,
      count: (startTick, tick) => periodicSum(sums, cyclesBetween(startTick, tick, ticksPerCycle)),
      rate: () => Ratio.of(total, length * ticksPerCycle),
      roughRate: total / Number(length * ticksPerCycle),
      pattern,
    };
    return new Flow([[source, 1n]]);
  }

  static sum(flows: readonly Flow[]): Flow {
    const some = flows.filter((flow) => !flow.isNone);
    if (some.length <= 1) return some[0] ?? Flow.none;
    const coefficients = new Map<FlowSource, bigint>();
    for (const flow of some) {
      for (const [source, coefficient] of flow.terms)
        coefficients.set(source, (coefficients.get(source) ?? 0n) + coefficient);
    }
    return new Flow([...coefficients].filter(([, coefficient]) => coefficient !== 0n));
  }

  get isNone(): boolean {
    return this.terms.length === 0;
  }

  /** Whether it comes from a program, and so has no rate. One flow never mixes a workload's terms with a program's. */
  get isMeasured(): boolean {
    return Number.isNaN(this.terms[0]?.[0].roughRate);
  }

  /** Undefined if it does not come from a program, or if the program does not feed it. */
  get fidelity(): Fidelity | undefined {
    if (this.isNone || this.terms.some(([source]) => !source.fidelity)) return undefined;
    return this.terms.every(([source]) => source.fidelity === 'exact') ? 'exact' : 'modelled';
  }

  get roughRate(): number {
    return this.terms.reduce((total, [source, coefficient]) => total + source.roughRate * Number(coefficient), 0);
  }

  /** A key that is equal for two flows with the same terms. */
  get signature(): string {
    return this.terms.map(([source, coefficient]) => `${source.id}*${coefficient}`).join();
  }

  rate(): Ratio {
    return Ratio.sum(this.terms.map(([source, coefficient]) => source.rate().mul(coefficient)));
  }

  count(startTick: bigint, tick: bigint): bigint {
    let total: bigint | undefined;
    // Each operation on a bigint allocates, and most flows are one term with a coefficient of 1.
    for (const { 0: source, 1: coefficient } of this.terms) {
      const count = source.count(startTick, tick);
      const term = coefficient === 1n ? count : count * coefficient;
      total = total === undefined ? term : total + term;
    }
    return total ?? 0n;
  }

  plus(...others: Flow[]): Flow {
    return Flow.sum([this, ...others]);
  }

  /** `part` must have been split from this flow. Otherwise the difference could count backwards. */
  minus(part: Flow): Flow {
    return this.plus(part.withCoefficients(([, coefficient]) => -coefficient));
  }

  withCoefficients(coefficientOf: (term: Term) => bigint): Flow {
    return new Flow(this.terms.map((term) => [term[0], coefficientOf(term)]));
  }

  /** This flow's count times `factor`, rounded down. */
  times(factor: Ratio): Flow {
    if (factor.equals(0) || this.isNone) return Flow.none;
    const { d } = factor;
    const isWhole = d === 1n || (this.isMeasured && this.terms.every(([, coefficient]) => coefficient % d === 0n));
    if (!isWhole) return new Flow([[new Scaled(this, factor), 1n]]);
    return this.withCoefficients(([, coefficient]) => (coefficient / d) * numeratorOf(factor));
  }

  /** Like `times`, where the result is a stated part of the model, such as a latency or a box's share. It stays fed. */
  modelled(factor = Ratio.one): Flow {
    const { fidelity } = this;
    if (!fidelity || factor.equals(0) || (factor.d === 1n && fidelity === 'modelled')) return this.times(factor);
    return new Flow([[new Scaled(this, factor, 'modelled'), 1n]]);
  }

  /** For an event that this flow only stands in for. A workload gives it this rate, and a program does not feed it. */
  assumed(): Flow {
    return this.isMeasured ? Flow.unknown : this;
  }

  split(share: Ratio, how: 'times' | 'modelled' = 'times'): [taken: Flow, rest: Flow] {
    const taken = this[how](share);
    return [taken, this.minus(taken)];
  }

  /** Splits this flow in proportion to `weights`, of which at least one is above 0. Each part is made on first use. */
  partition(weights: readonly Ratio[], how?: 'modelled'): (index: number) => Flow {
    const sums = [Ratio.zero];
    for (const weight of weights) sums.push(present(sums.at(-1)).add(weight));
    const weightOf = (first: number, end: number): Ratio => present(sums[end]).sub(present(sums[first]));
    const halves = new Map<number, [Flow, Flow]>();
    // Splitting by halves keeps every part within a few steps of the whole, however many parts there are.
    const part = (flow: Flow, first: number, end: number, index: number): Flow => {
      if (end - first === 1 || flow.isNone) return flow;
      const middle = (first + end) >> 1;
      const [low, high] = cached(halves, middle, () =>
        flow.split(weightOf(first, middle).div(weightOf(first, end)), how),
      );
      return index < middle ? part(low, first, middle, index) : part(high, middle, end, index);
    };
    return (index) => part(this, 0, weights.length, index);
  }
}

/** Element n is the sum of the first n values. */
export function runningSums(values: ArrayLike<number>): Float64Array {
  const sums = new Float64Array(values.length + 1);
  for (let index = 0; index < values.length; index++) sums[index + 1] = present(sums[index]) + present(values[index]);
  return sums;
}

/** The sum of the first `cycles` values of a repeating sequence, given the running sums of one period. */
export function periodicSum(sums: Float64Array, cycles: bigint): bigint {
  const period = BigInt(sums.length - 1);
  return (cycles / period) * BigInt(present(sums.at(-1))) + BigInt(present(sums[Number(cycles % period)]));
}
