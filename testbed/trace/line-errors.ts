import { InputError } from '../../base/input/input-error';
import type { TextLine } from '../../base/input/text-file';

/** An input error with the place of its line in front. Any other error stays as it is. */
export const placed = (error: unknown, name: string, { number }: TextLine): unknown =>
  error instanceof InputError ? new InputError(`${name}:${number}: ${error.message}`) : error;

const CUT_OFF = 'the trace is cut off in this line, and was read up to there';

export const cutOff = (name: string, { number }: TextLine): string => `${name}:${number}: ${CUT_OFF}`;

/** Whether a warning says that the run went on past the end of the file. */
export const isCutOff = (warning: string): boolean => warning.endsWith(CUT_OFF);

/** For a last line that makes sense, though a number at its end may have lost digits. */
export const mayBeCutOff = (name: string, { number }: TextLine): string =>
  `${name}:${number}: the last line has no line end, so its value may be cut short`;
