import { cached } from '../../base/collections';
import { lowBits } from '../../base/numbers';
import { afterWrite, fieldsOf, type Layout } from '../../pmu/layout';
import type { RegisterDef } from '../../pmu/register-def';
import type { Traffic, Transfer } from '../../pmu/bus/traffic';
import { apicCounterEntry } from '../../pmu/x86';
import type { MachineSpec } from '../../machines/machine-spec';
import { copyKey, signExtendingMsrs } from './registers';

const EVERY_BIT = lowBits(64);

export interface AllowlistLine {
  readonly address: number;
  /** 0 for an MSR that is only read. */
  readonly writeMask: bigint;
  /** Absent for an MSR that the machine's model lacks. */
  readonly name: string | undefined;
}

/** What is known of the registers before the first access: their reset values, nothing, or that they will differ. */
export type InitialState = 'reset' | 'unknown' | 'any';

interface Known {
  readonly value: bigint;
  /** If it was read: how many upsets there had been by then. */
  readonly readAt?: number;
}

const actingMasks = new WeakMap<Layout, bigint>();

/** The bits that do something when a 1 is written, though they do not keep it. */
const actingMask = (layout: Layout): bigint =>
  cached(actingMasks, layout, () =>
    fieldsOf(layout).reduce((bits, [, { access, mask }]) => (access.startsWith('write') ? bits | mask : bits), 0n),
  );

/**
 * Works out the smallest msr-safe allowlist under which some traffic does what it did. msr-safe reads the register,
 * replaces the bits of the mask and writes the result, so a mask needs the bits that a write changes, and no others.
 */
export class NeededAllowlist {
  /** What msr-safe has no say in. */
  readonly beyond = { pciFunctions: new Set<string>(), mmio: false, rdpmc: false };
  /** For an MSR that is written, the bits that may change. */
  private readonly masks = new Map<number, bigint | undefined>();
  private readonly known = new Map<string, Known>();
  private readonly signExtending: ReadonlySet<number>;
  /** Interrupts and acting writes so far, each of which may change registers other than its own. */
  private sideEffects = 0;

  constructor(
    private readonly spec: MachineSpec,
    private readonly start: InitialState,
  ) {
    this.signExtending = signExtendingMsrs(spec);
  }

  push(traffic: Traffic): void {
    if (traffic.kind === 'pmi') this.sideEffects++;
    if (traffic.kind !== 'read' && traffic.kind !== 'write') return;
    if (traffic.space === 'msr') this.pushMsr(traffic);
    else if (traffic.agent !== undefined) return;
    else if (traffic.space === 'pci') this.beyond.pciFunctions.add(traffic.pciFunction);
    else this.beyond[traffic.space] = true;
  }

  /** After lost events, or before another run. */
  forget(): void {
    this.known.clear();
  }

  lines(): AllowlistLine[] {
    return [...this.masks]
      .sort(([a], [b]) => a - b)
      .map(([address, mask]) => {
        const register = this.spec.map.msr(address);
        // A mask of 0 refuses even a write that changes nothing.
        const declared = register?.layout.declaredMask ?? 1n;
        return { address, writeMask: mask === 0n ? declared & -declared || 1n : (mask ?? 0n), name: register?.name };
      });
  }

  private pushMsr({ kind, cpu, address, value, error, agent }: Transfer & { space: 'msr' }): void {
    const register = this.spec.map.msr(address);
    const owner = this.spec.cpus[cpu];
    const key = register && owner ? copyKey(register, owner) : `${cpu} ${address}`;
    const known =
      this.known.get(key) ?? (register && this.start === 'reset' ? { value: register.layout.reset } : undefined);
    if (agent === undefined) {
      const mask = this.masks.get(address);
      const isWrite = kind === 'write' && value !== undefined;
      this.masks.set(address, isWrite ? (mask ?? 0n) | this.changed(register, known, value) : mask);
    }
    if (error || value === undefined) return;
    if (kind === 'read') this.known.set(key, { value, readAt: this.sideEffects });
    else {
      this.known.set(key, { value: register ? afterWrite(register.layout, known?.value ?? 0n, value) : value });
      if (register && value & actingMask(register.layout)) this.sideEffects++;
    }
  }

  private changed(register: RegisterDef | undefined, known: Known | undefined, value: bigint): bigint {
    const isCurrent = known?.readAt === this.sideEffects;
    if (!register) return !known ? EVERY_BIT : isCurrent ? known.value ^ value : known.value | value;
    const { layout } = register;
    const { storedMask, declaredMask, clearedByOneMask } = layout;
    // A bit that makes the write fault must get through, or the write would succeed.
    const undeclared = layout.otherBits === 'fault' ? value & ~declaredMask : 0n;
    // Outside the mask, a status bit that reads as 1 would be written back, and so cleared.
    const pending = isCurrent && this.start !== 'any' ? known.value & clearedByOneMask : clearedByOneMask;
    const acting = ((this.start === 'any' ? EVERY_BIT : value) & actingMask(layout)) | pending | undeclared;
    // A count is different in every run.
    if (this.signExtending.has(register.address)) return lowBits(32);
    if (!known || layout.fields.count) return acting | storedMask;
    // Hardware clears enables when it freezes, and masks the APIC's entry when it interrupts.
    const unseen =
      value | known.value | (register === apicCounterEntry ? apicCounterEntry.layout.fields.masked.mask : 0n);
    // In a CPU's own registers, the bits that are not modelled are the kernel's, and stay closed.
    const isKernels = layout.otherBits === 'kept' && (!register.box || register.box.unit === this.spec.part.core);
    const leftovers = this.start === 'any' && !isKernels ? storedMask : 0n;
    return acting | leftovers | (storedMask & (isCurrent ? known.value ^ value : unseen));
  }
}
