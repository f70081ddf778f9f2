import type { Output } from './output';

/** Only on a terminal, and never against the user's wish (no-color.org). */
export const wantsColour = (isTerminal: boolean, { NO_COLOR = '', TERM }: NodeJS.ProcessEnv): boolean =>
  isTerminal && NO_COLOR === '' && TERM !== 'dumb';

/** Marks what needs attention. Lines are coloured once they are laid out, so columns stay aligned, and JSON stays JSON. */
export function coloured(output: Output): Output {
  const { red, yellow, cyan, bold } = (require('picocolors') as typeof import('picocolors')).createColors(true);
  const marks: readonly [RegExp, (text: string) => string][] = [
    [/^pmulab:/g, bold],
    [/(?<=^|: )error(?=:| \[)/g, red],
    [/(?<=^|: )warning(?=:| \[)|<not counted>|<not supported>/g, yellow],
    [/(?<=^|: )note(?=:| \[)/g, cyan],
  ];
  const paint = (text: string): string =>
    marks.reduce((line, [pattern, colour]) => line.replace(pattern, (found) => colour(found)), text);
  return { ...output, line: (text) => output.line(text.startsWith('{') ? text : paint(text)) };
}
