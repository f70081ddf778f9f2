import { cached, groupBy, present } from '../../base/collections';
import { larger } from '../../base/numbers';
import { toNumber } from '../../base/ratio';
import type { MachineSpec } from '../../machines/machine-spec';
import { type Cpu, domainOf } from '../../pmu/topology';
import { type Fidelity, Flow, type FlowSource } from '../signals/flow';
import type { Readout } from '../signals/meter';
import { AwakeTime } from './awake-time';
import { widthOf } from './cost-model';
import { executionCounts, isExact } from './counts';
import {
  costRows,
  type CostRows,
  CpuHistory,
  type Remainders,
  type Ring,
  type Total,
  totals,
  weightsOf,
} from './cpu-history';
import { coreTypeOf } from '../../pmu/part';

/** Which of the history's totals a flow's term reads. */
export interface TotalRef {
  readonly cpu: Cpu;
  readonly rings: readonly Ring[];
  readonly total: Total;
}

/** What all the CPUs of a machine have executed, and the flows that read it. */
export class ProgramHistory {
  /** The number of stretches so far. The flows' caches are valid for one value of it. */
  version = 0n;
  /** A count that is known to be 0, as opposed to one that is not fed. */
  readonly zero = Flow.measured(() => 0n, 'modelled');
  /** The start of the first stretch. Until then, all totals are 0. */
  private firstTick: bigint | undefined;
  /** The time at which the last stretch was appended, and earlier ones were dropped. */
  private keptFromTick = 0n;
  private readonly cpus: readonly CpuHistory[];
  private readonly awake = { core: new Map<number, AwakeTime>(), socket: new Map<number, AwakeTime>() };
  private readonly flows = new Map<string, Flow>();
  private readonly refs = new Map<FlowSource, TotalRef>();

  constructor(readonly spec: MachineSpec) {
    const rows = new Map<number, CostRows>();
    this.cpus = spec.cpus.map((cpu) => {
      const width = widthOf(coreTypeOf(spec.part, cpu));
      return new CpuHistory(
        cached(rows, width, () => costRows(width)),
        width,
        spec.timebase.ticksPerCycle.core,
      );
    });
  }

  of({ id }: Cpu): CpuHistory {
    return present(this.cpus[id]);
  }

  append(
    cpu: Cpu,
    ring: Ring,
    counts: ArrayLike<number>,
    startTick: bigint,
    nowTick: bigint,
    carried?: Remainders,
  ): void {
    const own = this.of(cpu);
    own.forgetBefore(nowTick);
    own.append(ring, counts, startTick, carried);
    for (const scope of ['core', 'socket'] as const) this.awakeTime(cpu, scope).add(startTick, own.endTick, nowTick);
    if (this.firstTick === undefined || startTick < this.firstTick) this.firstTick = startTick;
    this.keptFromTick = nowTick;
    this.version++;
  }

  hasForgotten(tick: bigint): boolean {
    return tick > (this.firstTick ?? tick) && tick < this.keptFromTick;
  }

  /** One of a CPU's totals, added up over some rings. */
  flow(ref: TotalRef): Flow {
    const { cpu, rings, total } = ref;
    return cached(this.flows, `${cpu.id}/${rings.join()}/${total}`, () => {
      const [own, index] = [this.of(cpu), totals.indexOf(total)];
      const read = (tick: bigint): bigint => {
        const byRing = own.totalsAt(tick);
        return BigInt(rings.reduce((sum, ring) => sum + present(byRing[ring][index]), 0));
      };
      const flow = this.sinceFirst(read, isExact(total) ? 'exact' : 'modelled');
      this.refs.set(present(flow.terms[0])[0], ref);
      return flow;
    });
  }

  /** Most CPUs are halted most of the time, so a flow is added up again only if the totals that it reads have changed. */
  readoutOf(flow: Flow): Readout {
    const read = (tick: bigint): bigint => flow.count(this.version, tick);
    const refs = this.sourcesOf(flow).map((source) => this.refOf(source));
    if (refs.includes(undefined)) return { at: read };
    const byCpu = [
      ...groupBy(
        refs.map((ref) => present(ref)),
        ({ cpu }) => cpu,
      ),
    ].map(([cpu, own]) => {
      const indicesIn = (ring: Ring): number[] =>
        own.filter(({ rings }) => rings.includes(ring)).map(({ total }) => totals.indexOf(total));
      return { history: this.of(cpu), user: indicesIn('user'), kernel: indicesIn('kernel') };
    });
    let last = { sum: -1, count: 0n };
    const at = (tick: bigint): bigint => {
      if (tick <= (this.firstTick ?? tick)) return 0n;
      // No total ever falls, so they are unchanged if their sum is.
      let sum = 0;
      for (const { history, user, kernel } of byCpu) {
        const now = history.totalsAt(tick);
        for (const index of user) sum += now.user[index] ?? 0;
        for (const index of kernel) sum += now.kernel[index] ?? 0;
      }
      if (sum !== last.sum) last = { sum, count: read(tick) };
      return last.count;
    };
    return { at, constantFrom: () => byCpu.reduce((tick, { history }) => larger(tick, history.endTick), 0n) };
  }

  /** The terms of a flow and of the flows that it has fractions of, apart from `zero`. */
  private sourcesOf(flow: Flow): FlowSource[] {
    const all = new Set(flow.terms.map(([source]) => source));
    for (const { parent } of all) for (const [source] of parent?.terms ?? []) all.add(source);
    return [...all].filter((source) => !source.parent && source !== this.zero.terms[0]?.[0]);
  }

  /** How much each of a CPU's execution counts adds to a flow, summed over some rings. */
  weightsIn(flow: Flow, cpu: Cpu, rings: readonly Ring[]): Float64Array {
    const weights = new Float64Array(executionCounts.length);
    const add = ({ terms }: Flow, factor: number): void => {
      for (const [source, coefficient] of terms) {
        const each = factor * Number(coefficient);
        const ref = this.refOf(source);
        if (source.parent) add(source.parent, each * toNumber(present(source.factor)));
        if (ref?.cpu !== cpu || !ref.rings.some((ring) => rings.includes(ring))) continue;
        weightsOf(ref.total, this.of(ref.cpu).width).forEach(
          (weight, index) => (weights[index] = present(weights[index]) + each * weight),
        );
      }
    };
    add(flow, 1);
    return weights;
  }

  refOf(source: FlowSource): TotalRef | undefined {
    return this.refs.get(source);
  }

  /** The cycles of a clock in which a CPU's core or socket is not halted. */
  awakeCycles(cpu: Cpu, scope: 'core' | 'socket', clock: keyof MachineSpec['timebase']['ticksPerCycle']): Flow {
    return cached(this.flows, `${scope}/${domainOf(cpu, scope)}/${clock}`, () => {
      const time = this.awakeTime(cpu, scope);
      return this.sinceFirst((tick) => time.cyclesAt(tick, clock), 'modelled');
    });
  }

  /** Of the past, only the time before the program began can be read. A free-running counter starts there. */
  private sinceFirst(read: (tick: bigint) => bigint, fidelity: Fidelity): Flow {
    return Flow.measured((tick) => (tick > (this.firstTick ?? tick) ? read(tick) : 0n), fidelity);
  }

  private awakeTime(cpu: Cpu, scope: 'core' | 'socket'): AwakeTime {
    return cached(this.awake[scope], domainOf(cpu, scope), () => new AwakeTime(this.spec.timebase.ticksPerCycle));
  }
}
