import type { SharedEnable } from '../boxes/box-driver';
import { unlessRefused } from '../registers/failures';
import type { RegisterIo } from '../registers/register-io';
import type { UndoLog } from '../registers/undo-log';

function countersOfOthers({ boxes }: SharedEnable, registers: RegisterIo): string[] {
  return boxes().flatMap((driver) => {
    const taken = unlessRefused(() => driver.taken(registers.readForeign)) ?? [];
    return taken.map((slot) => `${driver.box.name}/${slot}`);
  });
}

/** Call this before setting the enable. A counter that is enabled while it is clear was paused by its owner. */
export function notePaused(shared: SharedEnable, registers: RegisterIo): void {
  if (!registers.holds(shared.enable))
    registers.shared.paused.set(shared.enable.ref.key, countersOfOthers(shared, registers));
}

/** Leaves the enable set if another owner has started a counter since we set it, because that counter needs it. */
export function keepIfNeeded(shared: SharedEnable, registers: RegisterIo, undoLog: UndoLog): void {
  if (!undoLog.foundOtherwise(shared.enable)) return;
  const paused = registers.shared.paused.get(shared.enable.ref.key);
  if (countersOfOthers(shared, registers).some((counter) => !paused?.includes(counter)))
    undoLog.forget([shared.enable]);
}
