import { byId, element } from './dom';
import { counted } from './format';
import type { View } from './view';

const SEVERITIES = ['error', 'warning', 'note'] as const;

/** The checker's findings, the most severe first. Each leads to its access. */
export function listFindings(view: View, jumpTo: (at: number) => void): void {
  const groups = SEVERITIES.map((wanted) => view.data.findings.filter(({ severity }) => severity === wanted));
  const counts = SEVERITIES.flatMap((name, index) =>
    groups[index]?.length ? counted(groups[index].length, name) : [],
  );
  byId('findings-count').textContent = counts.join(', ') || 'none';
  const buttons = groups.flat().map(({ severity, rule, line, message, at }) => {
    const heading = element('span', severity, element('b', '', rule), ` · ${severity} in line ${line}`);
    const button = element('button', '', heading, element('span', '', message));
    if (at !== undefined) button.addEventListener('click', () => jumpTo(at));
    return { button, at };
  });
  byId('findings').replaceChildren(...buttons.map(({ button }) => element('li', '', button)));
  view.onChange(() => {
    for (const { button, at } of buttons) button.ariaCurrent = String(at !== undefined && at === view.selected);
  });
}
