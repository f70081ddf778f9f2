import type { AccessList } from './access-list';
import type { Controls } from './controls';
import { byId } from './dom';
import type { View } from './view';

/** These scroll by the keys that otherwise move the selection. */
const SCROLLING = '#tracks, #detail, #findings';

export function listenToKeys(view: View, controls: Controls, list: AccessList): void {
  const marks = view.data.tables.marks.at.toSorted();
  const findings = view.data.findings.flatMap(({ at }) => at ?? []);
  const toMark = (steps: number): void => view.step([...new Set(marks.filter((at) => view.matches.fits[at]))], steps);
  const toFinding = (steps: number): void => {
    view.step([...new Set(findings)], steps);
    if (findings.length > 0 && view.selected !== undefined) controls.jumpTo(view.selected);
  };
  const moves: Partial<Record<string, () => number>> = {
    ArrowDown: () => 1,
    ArrowUp: () => -1,
    PageDown: () => list.pageRows,
    PageUp: () => -list.pageRows,
    End: () => Infinity,
    Home: () => -Infinity,
  };
  const actions: Controls['actions'] = {
    ...controls.actions,
    m: () => toMark(1),
    M: () => toMark(-1),
    f: () => toFinding(1),
    F: () => toFinding(-1),
  };
  addEventListener('keydown', (event) => {
    const { key, ctrlKey, metaKey, altKey } = event;
    const target = event.target as Element;
    if (ctrlKey || metaKey || altKey || target.matches('select')) return;
    if (target.id === 'filter') {
      if (key === 'Enter' || key === 'Escape') byId('accesses').focus();
      return;
    }
    const steps = target.closest(SCROLLING) ? undefined : moves[key]?.();
    if (steps !== undefined) view.step(view.shown(), steps);
    else if (actions[key]) actions[key]();
    else return;
    event.preventDefault();
  });
}
