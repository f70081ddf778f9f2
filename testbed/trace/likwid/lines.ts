import { InputError } from '../../../base/input/input-error';
import type { BusErrorCode } from '../../../pmu/bus/bus';

/** What a counter routine says that it does. It has no line for some accesses, and two for others. */
export interface RoutineMessage {
  readonly type: 'remark';
  readonly label: string;
  readonly kind: 'read' | 'write';
  readonly cpu: number;
  /** LIKWID's number for a PCI device, or 0 for an MSR. Many routines leave it out. */
  readonly device?: number;
  readonly register: number;
  readonly value: bigint;
}

/** What one line of the log means. */
export type LogMessage =
  | RoutineMessage
  /** From the MSR layer, in direct mode only. It has every access, but no value for a read. */
  | { readonly type: 'wrmsr'; readonly cpu: number; readonly register: number; readonly value: bigint }
  | { readonly type: 'rdmsr'; readonly cpu: number; readonly register: number }
  | { readonly type: 'rdpmc'; readonly index: number }
  | {
      readonly type: 'daemon-error';
      readonly kind: 'read' | 'write';
      readonly cpu: number;
      readonly register: number;
      readonly isMsr: boolean;
      readonly error: BusErrorCode;
    }
  /** The first line of a failure on standard error, and the second, which says what failed. */
  | { readonly type: 'errno'; readonly error: BusErrorCode }
  | { readonly type: 'failed'; readonly kind: 'read' | 'write' }
  | { readonly type: 'mode'; readonly mode: 'direct' | 'daemon' }
  | { readonly type: 'counter'; readonly name: string; readonly group: number };

/** The measured program may have left a line of its own unfinished, and an MPI launcher adds a prefix. */
const DEBUG = /DEBUG\s+-\s+\[\w+:\d+\]\s*/i;

export const isLikwidLine = (text: string): boolean => DEBUG.test(text) && !/^\s*(#|echo\s)/i.test(text);

/** By the access daemon's words, and by `strerror`'s. */
const ERRORS: readonly (readonly [RegExp, BusErrorCode])[] = [
  [/not allowed|locked|permission denied/i, 'EACCES'],
  [/not permitted/i, 'EPERM'],
  [/failed to open|no such/i, 'ENOENT'],
];
const errorFor = (text: string): BusErrorCode => ERRORS.find(([words]) => words.test(text))?.[1] ?? 'EIO';

/** A label is all that tells a read from a write. START and STOP of a counter read it, and of a control write it. */
const READS = /^(READ_|SHOW_|SAFE_|UNCORE_READ|START_(?!PMC|.*CTRL)|STOP_(?!.*CTRL))/;
/** Intel's fixed counts are zeroed at the start, where AMD's are read. */
const isZeroing = (label: string, register: number): boolean => label === 'START_FIXED' && register < FIRST_AMD_MSR;
const FIRST_AMD_MSR = 0xc000_0000;
/** These only repeat a value. */
const NO_ACCESS = /^(OVERFLOW|UMC_OVERFLOW|SETUP_CBOX_ADD_)/;

const hexNumber = (digits = ''): number => parseInt(digits, 16);

function routineMessage([, written = '', cpu, device, register, digits]: RegExpExecArray): RoutineMessage | undefined {
  const label = written.toUpperCase();
  if (NO_ACCESS.test(label)) return undefined;
  return {
    type: 'remark',
    label,
    kind: READS.test(label) && !isZeroing(label, hexNumber(register)) ? 'read' : 'write',
    cpu: Number(cpu),
    device: device === undefined ? undefined : Number(device),
    register: hexNumber(register),
    // That routine prints an option's value, and writes 0.
    value: label.startsWith('CLEAN_') ? 0n : BigInt(`0x${digits ?? ''}`),
  };
}

const [CPU, REGISTER, VALUE] = [String.raw`(\d{1,4})`, '0x([0-9a-f]{1,8})', '0x([0-9a-f]{1,16})'];

/** A space in `source` stands for any number of them. */
const pattern = (source: string): RegExp => new RegExp(`^${source.replaceAll(' ', String.raw`\s+`)}`, 'i');

const MESSAGES: readonly (readonly [RegExp, (match: RegExpExecArray) => LogMessage | undefined])[] = [
  [pattern(String.raw`"?([\w#]+)"? \[${CPU}\] (?:Device (\d+) )?Register ${REGISTER}\s*, Flags: ${VALUE}\b`), routineMessage],
  [
    pattern(String.raw`Write MSR counter ${REGISTER} with WRMSR instruction on CPU ${CPU} data ${VALUE}\b`),
    ([, register, cpu, digits = '']) => ({
      type: 'wrmsr',
      cpu: Number(cpu),
      register: hexNumber(register),
      value: BigInt(`0x${digits}`),
    }),
  ],
  [
    pattern(String.raw`Read MSR counter ${REGISTER} with RDMSR instruction on CPU ${CPU}\b`),
    ([, register, cpu]) => ({ type: 'rdmsr', cpu: Number(cpu), register: hexNumber(register) }),
  ],
  [
    pattern(String.raw`Read .{1,40} with RDPMC instruction with index (0x[0-9a-f]{1,8}|\d{1,10})\b`),
    ([, index]) => ({ type: 'rdpmc', index: Number(index) >>> 0 }),
  ],
  [
    pattern(`Got error '([^']*)' from access daemon (read|writ)ing reg ${REGISTER} (at CPU|on socket) ${CPU}`),
    ([, cause = '', verb = '', register, where = '', cpu]) => ({
      type: 'daemon-error',
      kind: /read/i.test(verb) ? 'read' : 'write',
      // It is a CPU's number even where the message says socket.
      cpu: Number(cpu),
      register: hexNumber(register),
      isMsr: /cpu/i.test(where),
      error: errorFor(cause),
    }),
  ],
  [pattern('Adjusting functions for x86 architecture in direct mode'), () => ({ type: 'mode', mode: 'direct' })],
  [pattern('(Adjusting functions for x86 architecture in|Starting) daemon'), () => ({ type: 'mode', mode: 'daemon' })],
  [
    pattern(String.raw`Added event \S+ for counter (\w+)\S* to group (\d+)`),
    ([, name = '', group]) => ({ type: 'counter', name: name.toUpperCase(), group: Number(group) }),
  ],
];

const LOOKS_LIKE_ACCESS = /^(\S+\s+\[-?\d+\]\s+(Device|Register)\b|(Read|Write)\s+MSR\s+counter\b)/i;

/** Nothing, for a line that says nothing of registers. */
export function parseLogLine(text: string): LogMessage | undefined {
  const start = DEBUG.exec(text);
  if (!start) {
    if (/ERROR - \[/i.test(text)) return { type: 'errno', error: errorFor(text) };
    const verb = /^\s*MSR (read|write) operation failed/i.exec(text)?.[1]?.toLowerCase();
    return verb === 'read' || verb === 'write' ? { type: 'failed', kind: verb } : undefined;
  }
  const message = text.slice(start.index + start[0].length);
  for (const [expression, read] of MESSAGES) {
    const match = expression.exec(message);
    if (match) return read(match);
  }
  if (LOOKS_LIKE_ACCESS.test(message))
    throw new InputError('the line begins as a register access, but its CPU, register or value cannot be read');
  return undefined;
}
