import type { Output } from './output';

/** Colour is used only on a terminal, and never if NO_COLOR is set (no-color.org). */
export const wantsColour = (isTerminal: boolean, { NO_COLOR = '', TERM }: NodeJS.ProcessEnv): boolean =>
  isTerminal && NO_COLOR === '' && TERM !== 'dumb';

/**
 * Highlights errors, warnings and missing counts. It colours finished lines, so columns stay aligned. JSON is left
 * plain.
 */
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
