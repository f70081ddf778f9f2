import { rulesByKind } from '../../testbed/check/rules';

/** Formats commands as code, and escapes what Markdown would read as markup. */
const plain = (text) => text.replace(/'(pmulab [a-z ]+)'/g, '`$1`').replace(/<< /g, '\\<\\< ');

const entry = ({ name, severity, summary, effect, fix, leniency }) =>
  [
    `### ${name}`,
    `**${severity[0].toUpperCase()}${severity.slice(1)}.** ${plain(summary)}`,
    [
      `- Hardware: ${plain(effect)}`,
      `- Fix: ${plain(fix)}`,
      ...(leniency ? [`- Milder cases: ${plain(leniency)}`] : []),
    ].join('\n'),
  ].join('\n\n');

export const ruleReference = () =>
  Object.entries(rulesByKind)
    .flatMap(([kind, rules]) => [`## ${kind}`, ...rules.map(entry)])
    .join('\n\n');
