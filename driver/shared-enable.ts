import type { SharedEnable } from './box-driver';
import { unlessRefused } from './obstacle';
import type { Journal } from './registers/journal';
import type { Registers } from './registers/registers';

function countersOfOthers(enable: SharedEnable, registers: Registers): string[] {
  return enable.boxes().flatMap((driver) =>
    unlessRefused(
      () => driver.taken(registers.readForeign).map((slot) => `${driver.box.name}/${slot}`),
      () => [],
    ),
  );
}

/** Call it before the enable is set. The counters that wait for it now have been paused by their owners. */
export function notePaused(enable: SharedEnable, registers: Registers): void {
  if (!registers.holds(enable.setting))
    registers.commons.paused.set(enable.setting.place.key, countersOfOthers(enable, registers));
}

/** An owner that has started a counter since we set the enable depends on it, so it stays set. */
export function spareForNewcomers(enable: SharedEnable, registers: Registers, journal: Journal): void {
  if (!journal.foundClear(enable.setting)) return;
  const paused = registers.commons.paused.get(enable.setting.place.key);
  if (countersOfOthers(enable, registers).some((counter) => !paused?.includes(counter)))
    journal.forget([enable.setting]);
}
