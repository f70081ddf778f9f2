import { parseDurationNs } from '../../base/duration';
import { InputError } from '../../base/input/input-error';
import { parseInteger } from '../../base/numbers';
import type { Tool } from './tool';

export const advance: Tool = ([cycles, extra], { machine }) => {
  if (cycles === undefined || extra !== undefined) throw new InputError('usage: advance CYCLES');
  machine.advance({ cycles: parseInteger(cycles) });
};

/** A length is in seconds unless it has a unit. Several lengths add up, as in GNU sleep. */
export const sleep: Tool = (lengths, { machine }) => {
  if (lengths.length === 0) throw new InputError('usage: sleep SECONDS');
  const inNs = (text: string): bigint =>
    /^[\d.]+d$/.test(text)
      ? 24n * parseDurationNs(text.replace('d', 'h'))
      : parseDurationNs(/[\d.]$/.test(text) ? `${text}s` : text);
  machine.advance({ ns: lengths.reduce((total, text) => total + inNs(text), 0n) });
};
