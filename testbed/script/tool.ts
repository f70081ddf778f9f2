import { parseArgs } from 'node:util';
import { InputError, quote, unknownName } from '../../base/input/input-error';
import { parseCInteger, registerValue } from '../../base/numbers';
import type { BusError, BusErrorCode } from '../../pmu/bus/bus';
import type { SimulatedMachine } from '../../sim';

export interface ToolContext {
  readonly machine: SimulatedMachine;
  /** Prints one line of the tool's standard output. */
  print(text: string): void;
  /** Reports a refused access after which the real tool would continue, and exit with 0. */
  warn(text: string): void;
}

/** A command of a script. It throws an `InputError` for bad usage, and a `ToolFailure` for a refused access. */
export type Tool = (args: readonly string[], context: ToolContext) => void;

/** A refused access, with the message that the real tool would print. */
export class ToolFailure extends Error {}

const ERROR_TEXTS: Readonly<Record<BusErrorCode, string>> = {
  EIO: 'Input/output error',
  ENOENT: 'No such file or directory',
  ENXIO: 'No such device or address',
  EACCES: 'Permission denied',
  EPERM: 'Operation not permitted',
  EINVAL: 'Invalid argument',
};

/** The C library's text for an error code. */
export const strerror = ({ code }: Pick<BusError, 'code'>): string => ERROR_TEXTS[code];

export type OptionTable = readonly (readonly [short: string, takesValue: boolean, ...long: string[]])[];

export interface ParsedArguments {
  /** The options in the order given, each under its short letter. */
  readonly options: readonly (readonly [short: string, value: string])[];
  readonly operands: readonly string[];
}

/** Parses as `getopt_long` does, including `-p0`, `-X0`, `--cpu=3`, and options after operands. */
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

/** Parses as `strtoul` does, where a negative number wraps around, but refuses trailing characters. */
export function parseCNumber(text: string, width: number): bigint {
  const digits = text.replace(/^-/, '');
  const value = registerValue(parseCInteger(digits), width);
  return digits === text ? value : BigInt.asUintN(width, -value);
}
