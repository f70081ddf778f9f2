import { InputError } from '../../base/input/input-error';
import { hexDigits } from '../../base/numbers';
import { BusError } from '../../pmu/bus/bus';
import { msrFormatter } from './msr-format';
import {
  type OptionTable,
  parseArguments,
  parseCNumber,
  type ParsedArguments,
  strerror,
  type Tool,
  type ToolContext,
  ToolFailure,
} from './tool';

const CPU_OPTIONS: OptionTable = [
  ['p', true, 'processor', 'cpu'],
  ['a', false, 'all'],
];

const READ_OPTIONS: OptionTable = [
  ...CPU_OPTIONS,
  ['f', true, 'bitfield'],
  ['x', false, 'hexadecimal'],
  ['X', false, 'capital-hexadecimal', 'capital-hex'],
  ['d', false, 'decimal', 'signed-decimal'],
  ['u', false, 'unsigned-decimal', 'unsigned'],
  ['o', false, 'octal'],
  ['r', false, 'raw'],
  ['c', false, 'c-language'],
  ['0', false, 'zero-fill', 'zero-pad'],
];

function chosenCpus({ options }: ParsedArguments, { machine }: ToolContext): readonly number[] {
  const [short, value = '0'] = options.findLast(([each]) => each === 'a' || each === 'p') ?? [];
  return short === 'a' ? machine.bus.onlineCpus() : [Number(parseCNumber(value, 32))];
}

const padded = (value: bigint | number, digits: number): string => `0x${hexDigits(value, digits)}`;

/** Makes an access. If the bus refuses it, this throws the message that msr-tools would print. */
function access<T>(tool: string, onFault: () => string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof BusError)) throw error;
    if (error.code === 'EIO') throw new ToolFailure(`${tool}: ${onFault()}`);
    // Linux removes the device file of a CPU that goes offline.
    const code = error.code === 'ENXIO' ? 'ENOENT' : error.code;
    throw new ToolFailure(`${tool}: ${code === 'EPERM' ? 'pwrite' : 'open'}: ${strerror({ code })}`);
  }
}

type Read = (context: ToolContext, cpu: number, number: number) => bigint;

function reader(tool: string, operand: string, what: string, read: Read): Tool {
  return (args, context) => {
    const parsed = parseArguments(args, READ_OPTIONS);
    const [text, extra] = parsed.operands;
    if (text === undefined || extra !== undefined) throw new InputError(`usage: ${tool} [options] ${operand}`);
    const [number, format] = [Number(parseCNumber(text, 32)), msrFormatter(parsed.options)];
    for (const cpu of chosenCpus(parsed, context)) {
      const onFault = (): string => `CPU ${cpu} cannot read ${what} ${padded(number, 8)}`;
      context.print(format(access(tool, onFault, () => read(context, cpu, number))));
    }
  };
}

export const rdmsr = reader('rdmsr', 'REGISTER', 'MSR', ({ machine }, cpu, address) =>
  machine.bus.readMsr(cpu, address),
);

export const rdpmc = reader('rdpmc', 'INDEX', 'counter', ({ machine }, cpu, index) => machine.rdpmc(cpu, index));

export const wrmsr: Tool = (args, context) => {
  const parsed = parseArguments(args, CPU_OPTIONS);
  const [register, ...texts] = parsed.operands;
  if (register === undefined || texts.length === 0) throw new InputError('usage: wrmsr [options] REGISTER VALUE...');
  const [address, values] = [Number(parseCNumber(register, 32)), texts.map((text) => parseCNumber(text, 64))];
  for (const cpu of chosenCpus(parsed, context)) {
    for (const value of values) {
      const onFault = (): string => `CPU ${cpu} cannot set MSR ${padded(address, 8)} to ${padded(value, 16)}`;
      access('wrmsr', onFault, () => context.machine.bus.writeMsr(cpu, address, value));
    }
  }
};
