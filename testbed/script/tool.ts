import { parseArgs } from 'node:util';
import { InputError, quote, unknownName } from '../../base/input/input-error';
import { parseCInteger, registerValue } from '../../base/numbers';
import type { BusError, BusErrorCode } from '../../pmu/bus/bus';
import type { SimulatedMachine } from '../../sim';

export interface ToolContext {
  readonly machine: SimulatedMachine;
  /** One line of the tool's standard output. */
  print(text: string): void;
  /** A refused access after which the real tool goes on, and exits with 0. */
  warn(text: string): void;
}

/** A command of a script. It throws an `InputError` for bad usage, and a `ToolFailure` for a refused access. */
export type Tool = (args: readonly string[], context: ToolContext) => void;

/** Carries the real tool's message. */
export class ToolFailure extends Error {}

const ERROR_TEXTS: Readonly<Record<BusErrorCode, string>> = {
  EIO: 'Input/output error',
  ENOENT: 'No such file or directory',
  ENXIO: 'No such device or address',
  EACCES: 'Permission denied',
  EPERM: 'Operation not permitted',
  EINVAL: 'Invalid argument',
};

/** As the C library words it. */
export const strerror = ({ code }: Pick<BusError, 'code'>): string => ERROR_TEXTS[code];

/** Short letter, whether it takes a value, and long names. */
export type OptionTable = readonly (readonly [short: string, takesValue: boolean, ...long: string[]])[];

export interface ParsedArguments {
  /** By short letter, in the order given. */
  readonly options: readonly (readonly [short: string, value: string])[];
  readonly operands: readonly string[];
}

/** As `getopt_long` would: `-p0`, `-X0`, `--cpu=3`, and options after operands. */
export function parseArguments(args: readonly string[], table: OptionTable): ParsedArguments {
  const names = table.flatMap(([short, takesValue, ...long]) =>
    [short, ...long].map((name) => ({ name, short, takesValue })),
  );
  const config = Object.fromEntries(
    names.map(({ name, takesValue }) => [name, { type: takesValue ? 'string' : 'boolean' } as const]),
  );
  const { tokens, positionals } = parseArgs({ args: [...args], options: config, strict: false, tokens: true });
  const options = tokens.flatMap((token) => {
    if (token.kind !== 'option') return [];
    const known = names.find(({ name }) => name === token.name);
    if (!known) {
      const spellings = names.map(({ name }) => (name.length > 1 ? `--${name}` : `-${name}`));
      if (token.name.length > 1) throw unknownName('option', token.rawName, spellings);
      throw new InputError(
        `unknown option ${quote(token.rawName)}; choose from ${table.map(([short]) => `-${short}`).join(', ')}`,
      );
    }
    if (known.takesValue && token.value === undefined) throw new InputError(`${token.rawName} needs a value`);
    return [[known.short, token.value ?? ''] as const];
  });
  return { options, operands: positionals };
}

/** As in `strtoul`, a minus sign wraps. Stray characters are refused. */
export function parseCNumber(text: string, width: number): bigint {
  const digits = text.replace(/^-/, '');
  const value = registerValue(parseCInteger(digits), width);
  return digits === text ? value : BigInt.asUintN(width, -value);
}
