import { cached, lazy, present } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import type { CatalogEvent } from '../../../../events/family';
import opcodes from '../../../../events/intel/server/opcodes.json';
import type { MachineSpec } from '../../../../machines/machine-spec';
import type { Box, UnitType } from '../../../../pmu/unit';
import { Flow } from '../../../signals/flow';
import { type SubEvent, subEvent, withUnwiredMasks } from '../../../signals/sub-event';
import { subEventsFrom, type WiringTable } from '../../../signals/table';
import type { Activity } from '../../../workload/activity';
import { cappedAt, percent, unevenPart } from '../../../workload/shares';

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

  /** The sub-events that a table gives for this box's event code. */
  subEvents(table: BoxTable): SubEvent[] {
    return subEventsFrom(table, this, this.members);
  }

  /** Lets a workload give a rate to each unwired mask, for events whose masks are not one bit for each sub-event. */
  withExactMasks(wired: readonly SubEvent[]): SubEvent[] {
    return withUnwiredMasks(wired, this.members, 'exact');
  }
}

export type BoxTable = WiringTable<ServerBox>;

export const times = (flow: Flow, factor: number): Flow => flow.times(Ratio.of(factor));

/** A leaf that any one of several mask bits selects, such as its own and that for "all". */
export const selectedByAnyBit = (bits: number, flow: Flow = Flow.none): SubEvent => subEvent(flow, (umask) => (umask & bits) !== 0);

type Named = Readonly<Partial<Record<'name' | 'value' | 'queue' | 'class', string>>>;

/** A value from the manual's packet matching tables. `group` is the queue or the message class. */
export function valueOf(table: keyof typeof opcodes, name: string, group?: string): number {
  const rows: readonly Named[] = opcodes[table];
  return Number(present(rows.find((row) => row.name === name && (row.queue ?? row.class) === group)).value);
}
