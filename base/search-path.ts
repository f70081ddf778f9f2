import { delimiter, join } from 'node:path';

/** Each place at which PATH would find a program, in order, whether or not it is there. */
export const placesOnPath = (program: string): string[] =>
  (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, program));
