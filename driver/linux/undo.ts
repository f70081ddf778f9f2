import { cached, groupBy } from '../../base/collections';
import { readAt, writeAt } from '../../pmu/bus/access';
import { type Bus, BusError } from '../../pmu/bus/bus';
import { describeTarget } from '../../pmu/bus/target';
import type { BoxDriver, HiddenFreeze, ReadRegister } from '../boxes/box-driver';
import { SilentFailure } from '../registers/failures';
import { RegisterIo } from '../registers/register-io';
import { type Footprint, Footprints, isSetting, maskOf, type Piece } from './footprint';
import type { History, RegisterHistory } from './history';
import type { WritableRegister, WritableRegisters } from './writable';

/** Some parts keep no more of what is written to a count. */
const SURE_COUNT_BITS = 0xffff_ffffn;

/** One attempt at putting back what a run changed, without the driver that made the changes. It can be repeated. */
export class Undo {
  readonly restored = new Set<WritableRegister>();
  /** Those that someone else has taken since, or has come to depend on. */
  readonly leftToOthers = new Set<WritableRegister>();
  readonly unreached = new Map<WritableRegister, Error>();
  private readonly footprints: Footprints;
  private readonly boxes = new Map<BoxDriver, Footprint[]>();
  private readonly pasts: readonly RegisterHistory[];
  private readonly foreignView: ReadRegister;
  private readonly restoredView: ReadRegister;
  private readonly freezes = new Set<HiddenFreeze>();
  private readonly needs = new Map<BoxDriver, Piece[]>();

  constructor(
    private readonly bus: Bus,
    writable: WritableRegisters,
    history: History,
  ) {
    this.footprints = new Footprints(bus, writable, history);
    this.pasts = [...history.values()].filter(({ changed }) => changed !== 0n);
    const byUnit = groupBy(this.pasts, ({ register }) => register.def.box?.unit);
    // A register that belongs to no box, such as a global control, may matter to any.
    for (const unit of writable.machine.part.units.filter((each) => byUnit.has(each) || byUnit.has(undefined))) {
      this.attempt(byUnit.get(unit) ?? [], () => {
        for (const driver of writable.machine.boxes(unit)) this.boxes.set(driver, this.footprints.of(driver));
      });
    }
    const switches = [...this.boxes.values()].flat().flatMap((counter) => counter.switches);
    const byRegister = groupBy(switches, ({ past }) => past);
    this.foreignView = this.footprints.foreignView(byRegister);
    this.restoredView = this.footprints.restoredView(byRegister);
  }

  /** The driver takes only idle counters, so a history that would set one going is none of its making. */
  get wouldStartCounters(): boolean {
    return [...this.boxes.keys()].some((driver) => driver.taken(this.restoredView).length > 0);
  }

  run(): void {
    for (const [driver, counters] of this.boxes)
      if (counters.length > 0) this.attempt(pastsOf(counters), () => this.undoBox(driver, counters));
    for (const { unfreeze: thaw } of this.freezes) this.attempt([], () => new RegisterIo(this.bus).pulse(thaw));
    const covered = groupBy([...this.boxes.values()].flat().flatMap(piecesOf), ({ past }) => past);
    for (const past of this.pasts.toReversed()) {
      // A counter's own register that no box has is an alias of one that has been dealt with.
      if (past.register.def.counter || this.unreached.has(past.register)) continue;
      this.attempt([past], () => this.undoShared({ past, mask: past.changed & ~maskOf(covered.get(past)) }));
    }
  }

  private undoBox(driver: BoxDriver, counters: readonly Footprint[]): void {
    const taken = driver.taken(this.foreignView);
    const ours = counters.filter(
      ({ slot, switches }) => !taken.includes(slot) && !switches.some((piece) => this.isForeign(piece)),
    );
    const changed = counters.filter((counter) => piecesOf(counter).some((piece) => this.differs(piece)));
    const toUndo = changed.filter((counter) => ours.includes(counter));
    for (const { past } of changed.filter((counter) => !ours.includes(counter)).flatMap(piecesOf))
      this.leftToOthers.add(past.register);
    // What a control holds can decide how its count, or its neighbour's, takes a write.
    const switches = toUndo.flatMap((counter) => counter.switches);
    for (const piece of switches) this.put(piece, (value) => value & ~piece.mask);
    // No old value undoes an overflow or a freeze. Where nothing else is changed, failing to clear one is no loss.
    const steps = [
      ...ours.flatMap(({ slot }) => driver.claim(slot)),
      ...(driver.unfreeze?.(ours.length === 0 || taken.length > 0) ?? []),
    ];
    this.attempt(pastsOf(toUndo), () => {
      for (const step of steps) if (!isSetting(step)) new RegisterIo(this.bus).acknowledge(step);
    });
    if (driver.hiddenFreeze && toUndo.length > 0) this.freezes.add(driver.hiddenFreeze);
    for (const piece of [...toUndo.flatMap(({ rest }) => rest), ...switches]) this.putBack(piece);
  }

  /** A filter, or a switch above several counters. */
  private undoShared(piece: Piece): void {
    const { past, mask } = piece;
    if (!this.differs(piece)) return;
    const owner = past.register.def.box;
    const needs = [...this.boxes.keys()]
      .filter(({ box }) => !owner || (box.unit === owner.unit && box.rank === owner.rank))
      .flatMap((driver) => cached(this.needs, driver, () => this.neededByOthers(driver)));
    const isOurs = past.showsOurs(this.value(piece), mask);
    if (isOurs) this.putBack({ past, mask: mask & ~maskOf(needs.filter((need) => need.past === past)) });
    if (this.differs(piece)) this.leftToOthers.add(past.register);
  }

  private neededByOthers(driver: BoxDriver): Piece[] {
    const needs: Piece[] = [];
    this.attempt([], () => {
      const gates = driver.taken(this.foreignView).flatMap((slot) => driver.gates({ slot, needs: [] }));
      needs.push(...this.footprints.pieces([...gates, ...(driver.heldFilters?.(this.foreignView) ?? [])]));
    });
    return needs;
  }

  private value({ past }: Piece): bigint {
    return readAt(this.bus, past.register.at);
  }

  private differs(piece: Piece): boolean {
    const value = this.value(piece);
    return piece.past.undone(value, piece.mask) !== value;
  }

  /** Whether a switch holds what we neither found nor wrote. An owner who has paused its counter still has it. */
  private isForeign(piece: Piece): boolean {
    const value = this.value(piece);
    return (value & piece.mask) !== 0n && this.differs(piece) && !piece.past.showsOurs(value, piece.mask);
  }

  private putBack(piece: Piece): void {
    this.put(piece, (value) => piece.past.undone(value, piece.mask));
  }

  private put(piece: Piece, change: (value: bigint) => bigint): void {
    const { register } = piece.past;
    const value = this.value(piece);
    const wanted = change(value);
    if (wanted === value) return;
    writeAt(this.bus, register.at, wanted);
    const sure = piece.mask & (register.isCount ? SURE_COUNT_BITS : register.stored);
    if ((this.value(piece) ^ wanted) & sure)
      throw new BusError('EIO', `${describeTarget(register.at)} did not take the value that was written`);
    this.restored.add(register);
  }

  private attempt(pasts: readonly RegisterHistory[], action: () => void): void {
    try {
      action();
    } catch (error) {
      if (!(error instanceof BusError || error instanceof SilentFailure)) throw error;
      for (const { register } of pasts) this.unreached.set(register, error);
    }
  }
}

const pastsOf = (counters: readonly Footprint[]): RegisterHistory[] =>
  counters.flatMap(piecesOf).map(({ past }) => past);

const piecesOf = ({ switches, rest }: Footprint): Piece[] => [...switches, ...rest];
