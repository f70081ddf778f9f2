import opcodes from '../../../../events/intel/server/opcodes.json';
import type { CatalogEvent } from '../../../../events/family';
import { cached, lazy, present, unique } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { completedFilter } from '../../../../pmu/filter';
import { type Box, configMask, controlFor, type UnitType } from '../../../../pmu/unit';
import type { MachineSpec } from '../../../../machines/machine-spec';
import { Flow } from '../../../signals/flow';
import { subEvent, maskSubEvents } from '../../../signals/masks';
import type { SubEvent } from '../../../signals/sub-event';
import type { Activity } from '../../../workload/activity';
import { cappedAt, percent, unevenWeights } from '../../../workload/shares';

/** One socket during one phase. There is one object for each, so that its boxes can share what they work out. */
export class Socket {
  private static readonly known = new WeakMap<Activity, Map<number, Socket>>();

  private constructor(
    readonly activity: Activity,
    readonly spec: MachineSpec,
    readonly id: number,
  ) {}

  static of(activity: Activity, spec: MachineSpec, id: number): Socket {
    const byId = cached(Socket.known, activity, () => new Map<number, Socket>());
    return cached(byId, id, () => new Socket(activity, spec, id));
  }

  readonly running = lazy(() =>
    this.spec.online.filter((cpu) => cpu.socket === this.id && this.activity.isRunning(cpu)),
  );

  private readonly boxesByUnit = new Map<UnitType, Box[]>();

  /** Those that work. */
  boxes(unit: UnitType): readonly Box[] {
    return cached(this.boxesByUnit, unit, () =>
      this.spec.boxes(unit).filter(({ home }) => home.socket === this.id),
    );
  }

  /** Where its far traffic goes. */
  get next(): Socket {
    return this.neighbour(1);
  }

  /** Whose far traffic it serves. */
  get previous(): Socket {
    return this.neighbour(-1);
  }

  /** The share of its traffic that leaves it. */
  get remoteShare(): Ratio {
    return this.activity.traffic.crossesSockets ? (this.activity.settings.numa?.remote ?? Ratio.zero) : Ratio.zero;
  }

  /** Something that each running thread does this often in a million instructions, under `rare_events`. */
  rare(inAMillion: number): Flow {
    return this.activity.execution.rare(inAMillion).times(Ratio.of(this.running().length));
  }

  /** A share in per cent that is none without `rare_events`. */
  rareShare(inAHundred: number): Ratio {
    return this.activity.settings.rare_events ? percent(inAHundred) : Ratio.zero;
  }

  private neighbour(step: number): Socket {
    const { sockets } = this.activity.traffic;
    return Socket.of(this.activity, this.spec, present(sockets.at((sockets.indexOf(this.id) + step) % sockets.length)));
  }
}

/** Remembers what `make` gives for each socket. */
export function perSocket<T>(make: (socket: Socket) => T): (socket: Socket) => T {
  const made = new WeakMap<Socket, T>();
  return (socket) => cached(made, socket, () => make(socket));
}

const dealers = new WeakMap<Flow, Map<number, (index: number) => Flow>>();

/** One of `count` uneven parts. The boxes that ask about one flow share the arithmetic. */
export function unevenPart(flow: Flow, count: number, index: number): Flow {
  if (flow.isNone) return flow;
  const byCount = cached(dealers, flow, () => new Map<number, (index: number) => Flow>());
  return cached(byCount, count, () => flow.partition(unevenWeights(count)))(index);
}

/** One box, as the tables that wire its events see it. */
export class ServerBox {
  readonly cycles: Flow;

  /** @param members the catalog's events under the code that is being wired */
  constructor(
    readonly socket: Socket,
    readonly box: Box,
    readonly members: readonly CatalogEvent[],
  ) {
    this.cycles = socket.activity.clocks[box.unit.clock];
  }

  get megahertz(): Ratio {
    const { ticksPerSecond, ticksPerCycle } = this.socket.spec.timebase;
    return Ratio.of(ticksPerSecond, ticksPerCycle[this.box.unit.clock] * 1_000_000n);
  }

  /** This box's part of what its whole socket does. */
  partOf(flow: Flow): Flow {
    const peers = this.socket.boxes(this.box.unit);
    const place = peers.findIndex(({ rank }) => rank === this.box.rank);
    return place < 0 ? Flow.none : unevenPart(flow, peers.length, place);
  }

  /** The cycles in which a queue holds something, given that its entries come evenly. */
  busyCycles(occupancy: Flow): Flow {
    return cappedAt(occupancy, this.cycles);
  }

  /**
   * Gives a quiet leaf of its own to each catalog mask that selects none of `leaves`. This is for masks that are not a
   * bit for each leaf, where a leaf that answered to the mask's bits would show up under its siblings too.
   */
  withLoneMasks(subEvents: readonly SubEvent[]): SubEvent[] {
    const { unit } = this.box;
    const { cmask, inv, edge } = unit.control.fields;
    const choice = [cmask, inv, edge, unit.control.fields.tid_en].reduce(
      (bits, field) => bits & ~(field?.mask ?? 0n),
      configMask(unit),
    );
    const all = [...subEvents];
    for (const { umask, config, config1 = 0n } of this.members) {
      const control = controlFor(unit, config, { usr: true, os: true });
      const selector = { unit, umask, control, filter: completedFilter(unit, control, config1) };
      if (!all.some((each) => each.matches(selector)))
        all.push({ flow: () => Flow.none, matches: (other) => (other.control & choice) === config });
    }
    return all;
  }
}

/** An event's one flow, a flow for some of its masks by name, or its leaves. */
export type Wired = Flow | Readonly<Record<string, Flow>> | readonly SubEvent[];

/** By the manual's name for each event. */
export type BoxTable = Readonly<Record<string, (box: ServerBox) => Wired>>;

export const times = (flow: Flow, factor: number): Flow => flow.times(Ratio.of(factor));

/** A leaf that any one of several mask bits selects, such as its own and that for "all". */
export const selectedByAnyBit = (bits: number, flow: Flow = Flow.none): SubEvent => subEvent(flow, (umask) => (umask & bits) !== 0);

type Named = Readonly<Partial<Record<'name' | 'value' | 'queue' | 'class', string>>>;

/** A value from the manual's packet matching tables. `group` is the queue or the message class. */
export function valueOf(table: keyof typeof opcodes, name: string, group?: string): number {
  const rows: readonly Named[] = opcodes[table];
  return Number(present(rows.find((row) => row.name === name && (row.queue ?? row.class) === group)).value);
}

const BOX_PREFIX = /^UNC_[A-Z\d]+_/;
const isSubEvents = (wired: Wired): wired is readonly SubEvent[] => Array.isArray(wired);

/** What a table gives for the box's event code. */
export function subEventsOf(table: BoxTable, box: ServerBox): readonly SubEvent[] {
  const families = unique(box.members.map(({ family }) => family));
  return families.flatMap(({ name, members }) => {
    const wired = table[name.replace(BOX_PREFIX, '')]?.(box) ?? [];
    if (wired instanceof Flow) return [subEvent(wired)];
    return isSubEvents(wired) ? wired : maskSubEvents(members, wired);
  });
}
