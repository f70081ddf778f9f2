import { InputError } from '../../../base/input/input-error';
import type { BusErrorCode } from '../../../pmu/bus/bus';

/** A message from one of LIKWID's counter routines. They log some accesses twice, and others not at all. */
export interface RoutineMessage {
  readonly type: 'routine';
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
  /** From LIKWID's MSR layer, in direct mode only. That layer logs every access, but not the value of a read. */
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
  /** A failure takes two lines on standard error: the first has the errno, and the second says what failed. */
  | { readonly type: 'errno'; readonly error: BusErrorCode }
  | { readonly type: 'failed'; readonly kind: 'read' | 'write' }
  | { readonly type: 'mode'; readonly mode: 'direct' | 'daemon' }
  | { readonly type: 'counter'; readonly name: string; readonly group: number };

/** Not anchored, because the measured program or an MPI launcher may have put text in front. */
const DEBUG = /DEBUG\s+-\s+\[\w+:\d+\]\s*/i;

export const isLikwidLine = (text: string): boolean => DEBUG.test(text) && !/^\s*(#|echo\s)/i.test(text);

/** Maps the messages of the access daemon and of `strerror` to error codes. */
const ERRORS: readonly (readonly [RegExp, BusErrorCode])[] = [
  [/not allowed|locked|permission denied/i, 'EACCES'],
  [/not permitted/i, 'EPERM'],
  [/failed to open|no such/i, 'ENOENT'],
];
const errorFor = (text: string): BusErrorCode => ERRORS.find(([words]) => words.test(text))?.[1] ?? 'EIO';

/** Only the label tells a read from a write. START and STOP read a count register, but write a control register. */
const READS = /^(READ_|SHOW_|SAFE_|UNCORE_READ|START_(?!PMC|.*CTRL)|STOP_(?!.*CTRL))/;
/** START_FIXED zeroes Intel's fixed counters, but reads AMD's. */
const isZeroing = (label: string, register: number): boolean => label === 'START_FIXED' && register < FIRST_AMD_MSR;
const FIRST_AMD_MSR = 0xc000_0000;
/** Messages with these labels repeat a value, and stand for no access. */
const NO_ACCESS = /^(OVERFLOW|UMC_OVERFLOW|SETUP_CBOX_ADD_)/;

const hexNumber = (digits = ''): number => parseInt(digits, 16);

function routineMessage([, written = '', cpu, device, register, digits]: RegExpExecArray): RoutineMessage | undefined {
  const label = written.toUpperCase();
  if (NO_ACCESS.test(label)) return undefined;
  return {
    type: 'routine',
    label,
    kind: READS.test(label) && !isZeroing(label, hexNumber(register)) ? 'read' : 'write',
    cpu: Number(cpu),
    device: device === undefined ? undefined : Number(device),
    register: hexNumber(register),
    // The CLEAN routines print an option's value, but write 0.
    value: label.startsWith('CLEAN_') ? 0n : BigInt(`0x${digits ?? ''}`),
  };
}

const [CPU, REGISTER, VALUE] = [String.raw`(\d{1,4})`, '0x([0-9a-f]{1,8})', '0x([0-9a-f]{1,16})'];

/** A space in `source` matches any run of white space. */
const pattern = (source: string): RegExp => new RegExp(`^${source.replaceAll(' ', String.raw`\s+`)}`, 'i');

const MESSAGES: readonly (readonly [RegExp, (match: RegExpExecArray) => LogMessage | undefined])[] = [
  [
    pattern(String.raw`"?([\w#]+)"? \[${CPU}\] (?:Device (\d+) )?Register ${REGISTER}\s*, Flags: ${VALUE}\b`),
    routineMessage,
  ],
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
      // The number is a CPU even where the message says socket.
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

/** Returns `undefined` for a line that is not about registers. */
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
