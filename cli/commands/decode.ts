import type { Command } from 'commander';
import { describeControl } from '../../events/describe-control';
import { at, InputError, unknownName } from '../../base/input/input-error';
import { hex, parseInteger, registerValue, setBitPositions } from '../../base/numbers';
import { type Field, fieldsOf } from '../../pmu/layout';
import type { RegisterDef } from '../../pmu/register-def';
import type { MachineSpec } from '../../machines/machine-spec';
import { alignColumns, jsonLine, printable } from '../format';
import { type Invocation, withOutput } from '../invocation';
import { addCommand, type CommonOptions, omitOptions } from '../options';
import { machineInfo } from '../machine-info';
import type { Output } from '../output';

const namesOf = (def: RegisterDef): string[] => [def.name, ...(def.aliases ?? [])];

const lowestBit = ({ mask }: Field): number => setBitPositions(mask)[0] ?? 0;

function findRegisterDef(spec: MachineSpec, text: string): RegisterDef {
  const registers = spec.registers;
  const named = (name: string): RegisterDef | undefined =>
    registers.find((def) => namesOf(def).some((each) => each.toLowerCase() === name));
  const wanted = text.trim().toLowerCase();
  // A name without a number means the register numbered 0.
  const def = named(wanted) ?? named(`${wanted}0`);
  if (def) return def;
  if (!/^(0x)?[0-9a-f]+$/.test(wanted))
    throw unknownName('register', text, registers.flatMap(namesOf), "'pmulab list registers' shows them all");

  const address = Number(at('register', () => parseInteger(wanted)));
  const nearest = registers
    .filter(({ space }) => !space)
    .reduce((best, each) => (Math.abs(each.address - address) < Math.abs(best.address - address) ? each : best));
  if (nearest.address === address) return nearest;
  throw new InputError(
    `${spec.name} has no MSR at ${hex(address)}; the nearest is ${nearest.name} at ${hex(nearest.address)}`,
  );
}

function decode(registerText: string, valueText: string, options: CommonOptions, output: Output): void {
  const { spec, catalog } = machineInfo(options);
  const { name, address, layout, scope, box, counter } = findRegisterDef(spec, registerText);
  const value = at('value', () => registerValue(parseInteger(valueText), layout.width));
  const fields = fieldsOf(layout)
    .map(([, field]) => ({ field, value: field.readWide(value) }))
    .sort((a, b) => lowestBit(a.field) - lowestBit(b.field));
  const isControl = box !== undefined && counter?.role === 'control' && !counter.fixed;
  const event = isControl ? describeControl(catalog, box.unit, value) : undefined;
  const outside = value & ~layout.declaredMask;
  const [reserved, unmodelled] = layout.otherBits === 'kept' ? [0n, outside] : [outside, 0n];

  if (options.json) {
    const byName = Object.fromEntries(fields.map((each) => [each.field.name, each.value]));
    const record = { register: name, address: hex(address), scope, value, fields: byName, reserved };
    return output.line(jsonLine({ ...record, event: isControl ? (event ?? null) : undefined }));
  }
  const rows = fields.map(({ field, value: part }) => [
    field.bits,
    field.name,
    field.width === 1 ? String(part) : hex(part),
    part > 9n ? `(${part})` : '',
  ]);
  const lines = [
    `${name} (${hex(address)}, one for each ${scope}) = ${hex(value)}`,
    ...alignColumns(rows, 'rlll').map((line) => `  ${line}`),
  ];
  if (isControl) lines.push(`event: ${printable(event ?? 'not in the catalog')}`);
  if (reserved !== 0n)
    lines.push(
      `reserved bits set: ${setBitPositions(reserved).join(', ')} (a write ${layout.otherBits === 'fault' ? 'faults' : 'drops them'})`,
    );
  if (unmodelled !== 0n) lines.push(`bits that are not modelled: ${setBitPositions(unmodelled).join(', ')}`);
  for (const line of lines) output.line(line);
}

export function define(program: Command, invocation: Invocation): void {
  const command = addCommand(
    program,
    'decode',
    'Turn a register value into its fields and event name',
    'decode --machine zen5 0xc0010200 0x1004301a0',
    'decode --machine zen5 PerfCntrGlobalStatus 0x5',
  );
  omitOptions(command, '--workload', '--seed')
    .argument('<register>', 'an address or a name')
    .argument('<value>', 'decimal, or hexadecimal with 0x')
    .action((register: string, value: string, options: CommonOptions) =>
      withOutput(options, invocation, (output) => decode(register, value, options, output)),
    );
}
