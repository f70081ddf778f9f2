// Restores registers from a run's history alone, since the run itself may have been killed. Others may have used the
// counters since, so old values cannot just be written back. For each box, it:
//   1. finds the counters that are still the run's, and leaves the others alone;
//   2. clears their controls, and acknowledges their overflows and any freeze;
//   3. restores their counts and global bits, and last their controls.
// It then restores shared registers, such as filters, except for the bits that another owner's counter now needs.
import { cached, groupBy } from '../../base/collections';
import { readAt, writeAt } from '../../pmu/bus/access';
import { type Bus, BusError } from '../../pmu/bus/bus';
import { describeTarget } from '../../pmu/bus/target';
import type { BoxDriver, HiddenFreeze, ReadRegister } from '../boxes/box-driver';
import { SilentFailure } from '../registers/failures';
import { RegisterIo } from '../registers/register-io';
import { type CounterChanges, ChangeFinder, isRegisterWrite, maskOf, type ChangedBits } from './counter-changes';
import type { History, RegisterHistory } from './history';
import type { WritableRegister, WritableRegisters } from './writable';

/** Some parts keep only the low 32 bits of a write to a count, so only those are checked. */
const CHECKED_COUNT_BITS = 0xffff_ffffn;

/** One attempt at restoring what a run changed. A later attempt can finish what this one could not. */
export class Undo {
  readonly restored = new Set<WritableRegister>();
  /** The registers that another owner has since taken, or now depends on. */
  readonly leftToOthers = new Set<WritableRegister>();
  readonly unreached = new Map<WritableRegister, Error>();
  private readonly bus: Bus;
  private readonly finder: ChangeFinder;
  private readonly boxes = new Map<BoxDriver, CounterChanges[]>();
  private readonly histories: readonly RegisterHistory[];
  private readonly foreignView: ReadRegister;
  private readonly restoredView: ReadRegister;
  private readonly freezes = new Set<HiddenFreeze>();
  private readonly needs = new Map<BoxDriver, ChangedBits[]>();

  constructor(writable: WritableRegisters, history: History) {
    this.bus = writable.bus;
    this.finder = new ChangeFinder(writable, history);
    this.histories = [...history.values()].filter(({ changed }) => changed !== 0n);
    const byUnit = groupBy(this.histories, ({ register }) => register.def.box?.unit);
    // A register that belongs to no box, such as a global control, may matter to any.
    for (const unit of writable.machine.part.units.filter((each) => byUnit.has(each) || byUnit.has(undefined))) {
      this.attempt(byUnit.get(unit) ?? [], () => {
        for (const driver of writable.machine.boxes(unit)) this.boxes.set(driver, this.finder.of(driver));
      });
    }
    const controls = [...this.boxes.values()].flat().flatMap((counter) => counter.controls);
    const byRegister = groupBy(controls, ({ history }) => history);
    this.foreignView = this.finder.foreignView(byRegister);
    this.restoredView = this.finder.restoredView(byRegister);
  }

  /** The driver takes only idle counters, so it cannot have made a history whose undoing would start one. */
  get wouldStartCounters(): boolean {
    return [...this.boxes.keys()].some((driver) => driver.taken(this.restoredView).length > 0);
  }

  run(): void {
    for (const [driver, counters] of this.boxes)
      if (counters.length > 0) this.attempt(historiesOf(counters), () => this.undoBox(driver, counters));
    for (const { unfreeze } of this.freezes) this.attempt([], () => new RegisterIo(this.bus).pulse(unfreeze));
    const covered = groupBy([...this.boxes.values()].flat().flatMap(allBitsOf), ({ history }) => history);
    for (const history of this.histories.toReversed()) {
      // A counter's register has been restored with its box, or is an alias of one that has.
      if (history.register.def.counter || this.unreached.has(history.register)) continue;
      this.attempt([history], () =>
        this.undoShared({ history, mask: history.changed & ~maskOf(covered.get(history)) }),
      );
    }
  }

  private undoBox(driver: BoxDriver, counters: readonly CounterChanges[]): void {
    const taken = driver.taken(this.foreignView);
    const ours = counters.filter(
      ({ slot, controls }) => !taken.includes(slot) && !controls.some((change) => this.isForeign(change)),
    );
    const changed = counters.filter((counter) => allBitsOf(counter).some((change) => this.differs(change)));
    const toUndo = changed.filter((counter) => ours.includes(counter));
    for (const { history } of changed.filter((counter) => !ours.includes(counter)).flatMap(allBitsOf))
      this.leftToOthers.add(history.register);
    // Controls are cleared first, since a control can change the effect of a write to its count or its neighbour's.
    const controls = toUndo.flatMap((counter) => counter.controls);
    for (const change of controls) this.rewrite(change, (value) => value & ~change.mask);
    // An overflow or a freeze must be acknowledged. A failure to do so counts only against counters that need restoring.
    const steps = [
      ...ours.flatMap(({ slot }) => driver.claim(slot)),
      ...(driver.unfreeze?.(ours.length === 0 || taken.length > 0) ?? []),
    ];
    this.attempt(historiesOf(toUndo), () => {
      for (const step of steps) if (!isRegisterWrite(step)) new RegisterIo(this.bus).acknowledge(step);
    });
    if (driver.hiddenFreeze && toUndo.length > 0) this.freezes.add(driver.hiddenFreeze);
    for (const change of [...toUndo.flatMap(({ rest }) => rest), ...controls]) this.restore(change);
  }

  /** Restores a filter, or a control that several counters share. */
  private undoShared(change: ChangedBits): void {
    const { history, mask } = change;
    if (!this.differs(change)) return;
    const owner = history.register.def.box;
    const needs = [...this.boxes.keys()]
      .filter(({ box }) => !owner || (box.unit === owner.unit && box.rank === owner.rank))
      .flatMap((driver) => cached(this.needs, driver, () => this.neededByOthers(driver)));
    const isOurs = history.showsOurs(this.value(change), mask);
    if (isOurs) this.restore({ history, mask: mask & ~maskOf(needs.filter((need) => need.history === history)) });
    if (this.differs(change)) this.leftToOthers.add(history.register);
  }

  private neededByOthers(driver: BoxDriver): ChangedBits[] {
    const needs: ChangedBits[] = [];
    this.attempt([], () => {
      const gates = driver.taken(this.foreignView).flatMap((slot) => driver.gates({ slot, needs: [] }));
      needs.push(...this.finder.changedBits([...gates, ...(driver.heldFilters?.(this.foreignView) ?? [])]));
    });
    return needs;
  }

  private value({ history }: ChangedBits): bigint {
    return readAt(this.bus, history.register.at);
  }

  private differs(change: ChangedBits): boolean {
    const value = this.value(change);
    return change.history.undone(value, change.mask) !== value;
  }

  /** Whether a control holds a value that the run neither found nor wrote. It may be another owner's paused counter. */
  private isForeign(change: ChangedBits): boolean {
    const value = this.value(change);
    return (value & change.mask) !== 0n && this.differs(change) && !change.history.showsOurs(value, change.mask);
  }

  private restore(change: ChangedBits): void {
    this.rewrite(change, (value) => change.history.undone(value, change.mask));
  }

  private rewrite(change: ChangedBits, update: (value: bigint) => bigint): void {
    const { register } = change.history;
    const value = this.value(change);
    const wanted = update(value);
    if (wanted === value) return;
    writeAt(this.bus, register.at, wanted);
    const checked = change.mask & (register.isCount ? CHECKED_COUNT_BITS : register.stored);
    if ((this.value(change) ^ wanted) & checked)
      throw new BusError('EIO', `${describeTarget(register.at)} did not take the value that was written`);
    this.restored.add(register);
  }

  private attempt(histories: readonly RegisterHistory[], action: () => void): void {
    try {
      action();
    } catch (error) {
      if (!(error instanceof BusError || error instanceof SilentFailure)) throw error;
      for (const { register } of histories) this.unreached.set(register, error);
    }
  }
}

const historiesOf = (counters: readonly CounterChanges[]): RegisterHistory[] =>
  counters.flatMap(allBitsOf).map(({ history }) => history);

const allBitsOf = ({ controls, rest }: CounterChanges): ChangedBits[] => [...controls, ...rest];
