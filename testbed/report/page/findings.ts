import type { FindingData } from '../report-data';
import { byId, element } from './dom';
import type { View } from './view';

/** The list of the checker's findings. Each leads to its access. */
export function listFindings(view: View, jumpTo: (at: number, finding: FindingData) => void): void {
  const list = byId('findings');
  byId('findings-count').textContent = view.data.findingCounts;
  const buttons = view.findings.map((finding) => {
    const { severity, rule, line, origin, message, at } = finding;
    const heading = element('span', severity, element('b', '', rule), ` · ${severity} in line ${line}`);
    const button = element('button', '', heading, element('span', '', message));
    if (origin !== undefined) button.append(element('span', 'muted', origin));
    if (at === undefined) button.disabled = true;
    else button.addEventListener('click', () => jumpTo(at, finding));
    return button;
  });
  list.replaceChildren(...buttons.map((button) => element('li', '', button)));
  // What is under the pointer must stay there, so a click never scrolls the list.
  let clicked: Element | null = null;
  list.addEventListener('click', ({ target }) => (clicked = (target as Element).closest('button')));
  view.onChange((changes) => {
    if (!changes.has('selection')) return;
    const current = view.finding && buttons[view.findings.indexOf(view.finding)];
    for (const button of buttons) button.ariaCurrent = String(button === current);
    if (current && current !== clicked) {
      // `scrollIntoView` would scroll the window too.
      const [own, visible] = [current.getBoundingClientRect(), list.getBoundingClientRect()];
      list.scrollTop += Math.min(own.top - visible.top, Math.max(0, own.bottom - visible.bottom));
    }
    clicked = null;
  });
}
