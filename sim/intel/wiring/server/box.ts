import { cached, lazy, present } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import type { CatalogEvent } from '../../../../events/family';
import opcodes from '../../../../events/intel/server/opcodes.json';
import type { Cpu } from '../../../../pmu/topology';
import type { Box, UnitType } from '../../../../pmu/unit';
import { oncePer } from '../../../collections';
import { Flow } from '../../../signals/flow';
import { type SubEvent, subEvent, withUnwiredMasks } from '../../../signals/sub-event';
import { subEventsFrom, type WiringTable } from '../../../signals/table';
import type { Activity } from '../../../signals/activity';
import { cappedAt, percent, unevenPart } from '../../../signals/shares';

/** One socket during one phase. Its boxes all get the same object, so that they can share cached results. */
export class Socket {
  private static readonly known = oncePer<Activity, Map<number, Socket>>(() => new Map());

  private constructor(
    readonly activity: Activity,
    readonly id: number,
  ) {}

  static of(activity: Activity, id: number): Socket {
    return cached(Socket.known(activity), id, () => new Socket(activity, id));
  }

  readonly running = lazy(() =>
    this.activity.spec.online.filter((cpu) => cpu.socket === this.id && this.activity.isRunning(cpu)),
  );

  private readonly boxesByUnit = new Map<UnitType, Box[]>();

  /** The socket's working boxes of a unit. */
  boxes(unit: UnitType): readonly Box[] {
    return cached(this.boxesByUnit, unit, () =>
      this.activity.spec.boxes(unit).filter(({ home }) => home.socket === this.id),
    );
  }

  /** The socket that receives this socket's remote traffic. */
  get next(): Socket {
    return this.neighbour(1);
  }

  /** The socket whose remote traffic this socket receives. */
  get previous(): Socket {
    return this.neighbour(-1);
  }

  /** The share of this socket's traffic that goes to another socket. */
  get remoteShare(): Ratio {
    return this.activity.traffic.crossesSockets ? (this.activity.settings.numa?.remote ?? Ratio.zero) : Ratio.zero;
  }

  /** An event that each running thread causes this often in a million instructions, if `rare_events` is set. */
  rare(inAMillion: number): Flow {
    const [first] = this.running();
    return first ? this.rareOn(first, inAMillion).times(Ratio.of(this.running().length)) : Flow.none;
  }

  /** A program's are left out, and not unknown, so that the totals of a CHA's requests stay fed. */
  rareOn(cpu: Cpu, inAMillion: number): Flow {
    return this.activity.settings.rare_events ? this.activity.execution(cpu).rare(inAMillion) : Flow.none;
  }

  /** A share given in per cent, or 0 unless `rare_events` is set. */
  rareShare(inAHundred: number): Ratio {
    return this.activity.settings.rare_events ? percent(inAHundred) : Ratio.zero;
  }

  private neighbour(step: number): Socket {
    const { sockets } = this.activity.traffic;
    return Socket.of(this.activity, present(sockets.at((sockets.indexOf(this.id) + step) % sockets.length)));
  }
}

/** Caches the result of `make` for each socket. */
export const perSocket = <T>(make: (socket: Socket) => T): ((socket: Socket) => T) => oncePer(make);

/** One box of a server's uncore, as the wiring tables see it. */
export class ServerBox {
  readonly cycles: Flow;

  /** @param members the catalog's events with the event code that is being wired */
  constructor(
    readonly socket: Socket,
    readonly box: Box,
    readonly members: readonly CatalogEvent[],
  ) {
    this.cycles = socket.activity.clocks[box.unit.clock];
  }

  get megahertz(): Ratio {
    return Ratio.of(this.socket.activity.spec.timebase.megahertz(this.box.unit.clock));
  }

  /** This box's uneven share of a flow of its whole socket. */
  partOf(flow: Flow): Flow {
    const peers = this.socket.boxes(this.box.unit);
    const place = peers.findIndex(({ rank }) => rank === this.box.rank);
    return place < 0 ? Flow.none : unevenPart(flow, peers.length, place);
  }

  /** The cycles in which a queue is not empty, assuming that its entries arrive evenly. */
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

/** A sub-event that any one of several mask bits selects, such as its own bit and the bit for "all". */
export const selectedByAnyBit = (bits: number, flow: Flow = Flow.none): SubEvent =>
  subEvent(flow, (umask) => (umask & bits) !== 0);

type Named = Readonly<Partial<Record<'name' | 'value' | 'queue' | 'class', string>>>;

/** A value from the manual's packet matching tables. `group` is the queue or the message class. */
export function valueOf(table: keyof typeof opcodes, name: string, group?: string): number {
  const rows: readonly Named[] = opcodes[table];
  return Number(present(rows.find((row) => row.name === name && (row.queue ?? row.class) === group)).value);
}
