import type { LiveFile } from '../machine-files';

/** A file of one line, made at each open. */
export const liveLine = (text: () => string | number): LiveFile => ({ read: () => `${text()}\n` });

/** Files of one line that never change. One without a value does not exist. */
export const lines = (values: Readonly<Record<string, string | number | undefined>>): [name: string, text: string][] =>
  Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, `${value}\n`]]));
