import type { AccessList } from './access-list';
import type { Controls } from './controls';
import { byId } from './dom';
import type { View } from './view';

/** A reader who tabs to one of these needs the arrow keys to scroll it or to change its choice. */
const USES_ARROWS = 'select, #tracks, #detail';

export function listenToKeys(view: View, controls: Controls, list: AccessList): void {
  const marks = view.data.tables.marks.at.toSorted();
  const toMark = (steps: number): void => view.step([...new Set(marks.filter((at) => view.matches.fits[at]))], steps);
  const findings = view.findings.filter(({ at }) => at !== undefined);
  const toFinding = (steps: number): void => {
    const current = view.finding ? findings.indexOf(view.finding) : steps > 0 ? -1 : 0;
    const next = findings.at((current + steps) % findings.length);
    if (next?.at !== undefined) controls.jumpTo(next.at, next);
  };
  const move = (steps: number): void => view.step(view.shown(), steps);
  const actions: Controls['actions'] = {
    ...controls.actions,
    ArrowDown: () => move(1),
    ArrowUp: () => move(-1),
    PageDown: () => move(list.pageRows),
    PageUp: () => move(-list.pageRows),
    End: () => move(Infinity),
    Home: () => move(-Infinity),
    m: () => toMark(1),
    M: () => toMark(-1),
    f: () => toFinding(1),
    F: () => toFinding(-1),
  };
  let hasTabbed = false;
  addEventListener('pointerdown', () => (hasTabbed = false));
  addEventListener('keydown', (event) => {
    const { key, ctrlKey, metaKey, altKey } = event;
    const target = event.target as Element;
    hasTabbed ||= key === 'Tab';
    if (ctrlKey || metaKey || altKey) return;
    if (target instanceof HTMLInputElement && target.type !== 'checkbox') {
      if (key !== 'Enter' && key !== 'Escape') return;
      if (key === 'Escape') {
        // The browser would empty the box without telling the filter.
        target.value = '';
        target.dispatchEvent(new Event('input'));
      } else if (target.id === 'go' && !controls.goTo()) return;
      byId('accesses').focus({ preventScroll: true });
    } else if (actions[key] && !(hasTabbed && key.length > 1 && target.matches(USES_ARROWS))) actions[key]();
    else return;
    event.preventDefault();
  });
}
