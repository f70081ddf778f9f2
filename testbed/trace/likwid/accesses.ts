import type { BusErrorCode } from '../../../pmu/bus/bus';
import type { Target } from '../../../pmu/bus/target';
import type { Transfer } from '../../../pmu/bus/traffic';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { TraceEntry } from '../trace';
import { DeviceMap, isMsr } from './devices';
import type { RoutineMessage, LogMessage } from './lines';

/** An access that later lines may still complete. */
interface PendingAccess {
  readonly line: number;
  readonly kind: 'read' | 'write';
  readonly cpu: number;
  readonly register: number;
  /** Absent if the device could not be identified. */
  readonly target: Target | undefined;
  value?: bigint;
  error?: BusErrorCode;
  /** Whether LIKWID's MSR layer has logged the access. */
  isLogged?: boolean;
  /** The label of the counter routine that has logged the access, if one has. */
  label?: string;
}

/** The most accesses that can come between two lines about the same access. */
const OPEN_ACCESSES = 6;

/**
 * Joins the lines that describe one access. LIKWID may log an access twice: in its MSR layer, which omits the value of
 * a read, and in a counter routine, which omits some accesses. So the last few accesses stay open, and each new message
 * either completes one of them or starts another.
 */
export class AccessJoiner {
  mode: 'direct' | 'daemon' | undefined;
  /** The number of accesses whose device could not be identified, and the line of the first. */
  unplaced: { count: number; readonly line: number } | undefined;
  private readonly open: PendingAccess[] = [];
  private readonly devices: DeviceMap | undefined;
  private rdpmcIndex: number | undefined;
  private errno: BusErrorCode = 'EIO';

  constructor(private readonly spec: MachineSpec | undefined) {
    this.devices = spec && new DeviceMap(spec);
  }

  take(message: LogMessage, line: number): void {
    const last = this.open.at(-1);
    switch (message.type) {
      case 'routine':
        return message.kind === 'read' ? this.routineRead(message, line) : this.routineWrite(message, line);
      case 'wrmsr':
      case 'rdmsr': {
        const { cpu, register } = message;
        const value = message.type === 'wrmsr' ? message.value : undefined;
        const kind = value === undefined ? 'read' : 'write';
        [this.mode, this.rdpmcIndex] = ['direct', undefined];
        if (kind === 'write' && last && !last.isLogged && isAbout(last, kind, message))
          Object.assign(last, { value, isLogged: true });
        else this.open.push({ line, kind, cpu, register, target: msr(cpu, register), value, isLogged: true });
        return;
      }
      case 'daemon-error': {
        const { kind, cpu, register, error } = message;
        if (kind === 'write' && last && isAbout(last, kind, message)) last.error = error;
        else if (kind === 'read' && message.isMsr)
          this.open.push({ line, kind, cpu, register, target: msr(cpu, register), error, isLogged: true });
        return;
      }
      case 'failed':
        if (last?.isLogged && last.kind === message.kind) last.error ??= this.errno;
        return;
      case 'errno':
        this.errno = message.error;
        return;
      case 'rdpmc':
        this.rdpmcIndex = message.index;
        return;
      case 'mode':
        this.mode = message.mode;
        return this.devices?.clear();
      case 'counter':
        return this.devices?.addCounter(message.name, message.group);
    }
  }

  /** Yields the accesses that no later line can change. At the end of the log, that is all of them. */
  *settled(isEnd = false): Generator<TraceEntry> {
    for (const access of this.open.splice(0, Math.max(0, this.open.length - (isEnd ? 0 : OPEN_ACCESSES)))) {
      const { line, target } = access;
      if (target) for (const traffic of this.transfers(access, target)) yield { line, traffic };
      else (this.unplaced ??= { count: 0, line }).count++;
    }
  }

  private routineWrite(message: RoutineMessage, line: number): void {
    const { cpu, register, value, label } = message;
    const last = this.open.at(-1);
    // A few routines log a write after they make it.
    if (last?.isLogged && !last.label && last.value === value && isAbout(last, 'write', message)) last.label = label;
    else this.open.push({ line, kind: 'write', cpu, register, target: this.targetOf(message), value, label });
  }

  private routineRead(given: RoutineMessage, line: number): void {
    const message = { ...given, register: this.countRegisterFor(given) };
    const { cpu, register, label } = message;
    const index = this.mode === 'daemon' ? undefined : this.rdpmcIndex;
    this.rdpmcIndex = undefined;
    // This routine logs before it reads, so its value is not the register's.
    if (label === 'START_WBOXFIX' && message.device === undefined) return;
    const earlier = this.open.findLast((each) => isAbout(each, 'read', message));
    if (index === undefined && earlier?.isLogged && !earlier.label) {
      Object.assign(earlier, { label, value: earlier.error ? undefined : message.value });
    } else if (!(earlier?.label === 'READ_REG_1' && label !== earlier.label)) {
      const target = index === undefined ? this.targetOf(message) : ({ space: 'rdpmc', cpu, index } as const);
      this.open.push({ line, kind: 'read', cpu, register, target, value: message.value, label });
    }
  }

  /** AMD's routines print a count beside the address of its control. */
  private countRegisterFor({ label, register }: RoutineMessage): number {
    if (!label.endsWith('_CTR') || !this.spec) return register;
    const isControl = this.spec.registers.some(
      ({ address, space, counter }) => address === register && !space && counter?.role === 'control',
    );
    return isControl ? register + 1 : register;
  }

  private targetOf(message: RoutineMessage): Target | undefined {
    return isMsr(message) ? msr(message.cpu, message.register) : this.devices?.targetOf(message);
  }

  /** In PCI space, direct mode moves 4 bytes and the daemon 8, whatever the register's width. */
  private transfers({ kind, value, error }: PendingAccess, target: Target): Transfer[] {
    if (target.space !== 'pci' || value === undefined) return [{ kind, ...target, value, error }];
    const low = { kind, ...target, value: BigInt.asUintN(32, value), error };
    const isWide = this.mode === undefined ? kind === 'read' || low.value !== value : this.mode === 'daemon';
    return isWide && !error ? [low, { ...low, offset: target.offset + 4, value: value >> 32n }] : [low];
  }
}

const msr = (cpu: number, address: number): Target => ({ space: 'msr', cpu, address });

const isAbout = (
  access: PendingAccess,
  kind: PendingAccess['kind'],
  { cpu, register }: Pick<PendingAccess, 'cpu' | 'register'>,
): boolean => access.kind === kind && access.cpu === cpu && access.register === register;
