import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { beforeFatalSignal } from '../../base/signals';
import type { Bus } from '../../pmu/bus/bus';
import { ChangeTracker } from './change-tracker';
import { DeviceBus } from './device-bus';
import { type Journal, JournalFile, type JournalOrigin, readJournal } from './journal-file';
import { bootId } from './kernel';
import { lock } from './lock';
import { discoverHost } from './processor';
import { entriesOf, entryFor, type Recovery, type UndoOutcome, undoEntries, undoHistory } from './recover';
import { existsSafely, inRunFolder, makeRunFolder, runFolder } from './run-folder';
import { linux, type System } from './system';
import { WritableRegisters } from './writable';

/** What was done about the journal of a run that was killed. */
export interface Inheritance extends Recovery {
  /** Where the journal was moved to, unapplied, if it is from another boot or machine. */
  readonly setAside?: string;
}

/** This machine, locked against other runs, with every write checked and journaled. */
export interface Host {
  readonly bus: Bus;
  /** Absent if no earlier run left a journal. */
  readonly inherited: Inheritance | undefined;
  /** Restores whatever is still changed, and unlocks. It also runs when the process exits or a signal ends it. */
  close(): Recovery;
}

/** Refuses an unknown part, a machine without a PMU and a second run. It first undoes what a killed run left. */
export const openHost = (): Host => new LinuxHost(linux);

export const journalPath = (system: System): string => join(runFolder(system), 'journal');

const NOTHING: UndoOutcome = { restored: 0, leftToOthers: [], failures: [], pending: [] };

export const findJournal = (system: System): Journal | undefined =>
  existsSafely(system, journalPath(system), 'file') ? readJournal(journalPath(system)) : undefined;

export class LinuxHost implements Host {
  readonly bus: Bus;
  readonly tracker: ChangeTracker;
  readonly inherited: Inheritance | undefined;
  readonly writable: WritableRegisters;
  /** The bus without the guard and the journal, for code that only reads. */
  readonly devices: DeviceBus;
  private readonly file: JournalFile;
  private readonly cleanups: (() => void)[] = [];
  private closed: Recovery | undefined;

  constructor(private readonly system: System) {
    const devices = (this.devices = new DeviceBus(system, 'write'));
    this.cleanups.push(() => devices.close());
    try {
      this.writable = this.discover();
      this.cleanups.push(lock(system, makeRunFolder(system)));
      const origin = { boot: bootId(system), part: this.writable.machine.part.name };
      const earlier = this.recoverEarlierRun(origin);
      this.inherited = earlier && withoutEntries(earlier);
      this.file = new JournalFile(journalPath(system), origin, earlier?.pending ?? []);
      this.file.keepPending([]);
    } catch (error) {
      this.cleanUp();
      throw error;
    }
    this.tracker = new ChangeTracker(this.writable, (register, change) => {
      devices.closeCpuidFiles();
      this.file.append(entryFor(register, change));
    });
    this.bus = this.tracker.bus;
    const onExit = (): void => void this.close();
    process.on('exit', onExit);
    this.cleanups.push(() => process.off('exit', onExit), beforeFatalSignal(onExit));
  }

  close(): Recovery {
    if (this.closed) return this.closed;
    this.closed = withoutEntries(NOTHING);
    try {
      const { history, isRestored } = this.tracker;
      // CPUs may have gone offline since the start, so the machine is discovered again.
      const outcome = isRestored ? NOTHING : undoEntries(this.discover(), entriesOf(history.values()));
      return (this.closed = this.finishUndo(outcome));
    } finally {
      this.cleanUp();
    }
  }

  /** Restores all that has been written so far, and keeps the host open. */
  undo(): Recovery {
    return this.finishUndo(undoHistory(this.writable, this.tracker.history));
  }

  private finishUndo(outcome: UndoOutcome): Recovery {
    this.file.keepPending(outcome.pending);
    this.tracker.forget();
    return withoutEntries(outcome);
  }

  private discover(): WritableRegisters {
    return new WritableRegisters(this.devices, discoverHost(this.system, this.devices));
  }

  private recoverEarlierRun({ boot, part }: JournalOrigin): (UndoOutcome & Inheritance) | undefined {
    const [path, journal] = [journalPath(this.system), findJournal(this.system)];
    if (!journal) return undefined;
    if (journal.boot === boot && [part, this.writable.machine.part.kin].includes(journal.part))
      return undoEntries(this.writable, journal.entries, path);
    const setAside = `${path}.stale`;
    inRunFolder('rename', path, () => renameSync(path, setAside));
    return { ...NOTHING, setAside };
  }

  private cleanUp(): void {
    for (const cleanup of this.cleanups.splice(0).reverse()) cleanup();
  }
}

function withoutEntries({ restored, leftToOthers, failures, setAside }: Inheritance): Inheritance {
  return { restored, leftToOthers, failures, ...(setAside !== undefined && { setAside }) };
}
