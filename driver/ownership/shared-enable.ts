import type { SharedEnable } from '../boxes/box-driver';
import { unlessRefused } from '../registers/failures';
import type { UndoLog } from '../registers/undo-log';
import type { RegisterIo } from '../registers/register-io';

function countersOfOthers(enable: SharedEnable, registers: RegisterIo): string[] {
  return enable.boxes().flatMap((driver) =>
    unlessRefused(
      () => driver.taken(registers.readForeign).map((slot) => `${driver.box.name}/${slot}`),
      () => [],
    ),
  );
}

/** Call it before the enable is set. The counters that wait for it now have been paused by their owners. */
export function notePaused(enable: SharedEnable, registers: RegisterIo): void {
  if (!registers.holds(enable.enable))
    registers.shared.paused.set(enable.enable.ref.key, countersOfOthers(enable, registers));
}

/** An owner that has started a counter since we set the enable depends on it, so it stays set. */
export function spareForNewcomers(enable: SharedEnable, registers: RegisterIo, undoLog: UndoLog): void {
  if (!undoLog.foundClear(enable.enable)) return;
  const paused = registers.shared.paused.get(enable.enable.ref.key);
  if (countersOfOthers(enable, registers).some((counter) => !paused?.includes(counter)))
    undoLog.forget([enable.enable]);
}
