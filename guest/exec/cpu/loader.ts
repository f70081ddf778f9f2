import { longs, pathBytes } from '../../kernel/abi/bytes';
import { mmapFlags } from '../../kernel/abi/flags';
import type { Channel } from '../channel/channel';
import { CommandKind } from '../channel/protocol';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { Tracee } from '../tasks';
import { ESCAPE, type Scan } from './scan';
import type { ScanCache } from './scan-cache';

/** This opcode is invalid in 64-bit mode. It replaces the first byte of each trapped instruction. */
export const TRAP = 0x06;

/** These libraries choose their implementations by CPUID, so they must see the host's CPUID and are not patched. */
const RUNTIME_LIBRARIES =
  /\/(ld-linux[^/]*|ld-musl[^/]*|(ld|libc|libm|libmvec)(-[\d.]+)?\.so[.\d]*|lib(gcc_s|stdc\+\+)[^/]*)$/;

const auxiliary = { end: 0n, ignored: 1n, entry: 9n, user: 11n, effectiveGroup: 14n, vdso: 33n } as const;
const FIRST_STACK_BYTES = 8192;

/** The type, value and address of each entry in the ELF auxiliary vector, which follows argv and envp on the stack. */
function auxiliaryVector(task: Tracee, stack: bigint): (readonly [bigint, bigint, bigint])[] {
  for (let wanted = FIRST_STACK_BYTES; ; wanted *= 4) {
    const bytes = task.readSome(stack, wanted);
    const words = new BigUint64Array(Uint8Array.from(bytes).buffer, 0, bytes.length >> 3);
    const entries: (readonly [bigint, bigint, bigint])[] = [];
    const environmentEnd = words.indexOf(0n, Number(words[0]) + 2);
    for (let at = environmentEnd + 1; environmentEnd >= 0 && at + 1 < words.length; at += 2) {
      const [type = 0n, value = 0n] = words.subarray(at);
      if (type === auxiliary.end) return entries;
      entries.push([type, value, stack + BigInt(at * 8)]);
    }
    if (bytes.length < wanted) return entries;
  }
}

/** Patches programs and libraries as they are mapped, in memory only, so that trapped instructions raise SIGILL. */
export class Loader {
  constructor(
    private readonly channel: Channel,
    private readonly scans: ScanCache,
  ) {}

  rules(): SyscallRule[] {
    const [when, handle] = [[2, BigInt(mmapFlags.execute)] as const, (call: Syscall): SyscallOutcome => this.map(call)];
    return [{ call: 'mmap', when, descriptors: [4], always: true, handle }];
  }

  /**
   * After execve: patches the program, shows it root's IDs, and hides the vDSO so that libc uses system calls.
   * The engine is not patched, because it must see the host's CPUID. It goes on to map the program like a library.
   */
  prepare(task: Tracee, stack: bigint, isEngine: boolean): void {
    const exe = `/proc/${task.tid}/exe`;
    for (const [type, value, address] of auxiliaryVector(task, stack)) {
      if (type === auxiliary.vdso) task.write(address, longs(auxiliary.ignored));
      if (type >= auxiliary.user && type <= auxiliary.effectiveGroup) task.write(address, longs(type, 0));
      const isPatched = type === auxiliary.entry && !isEngine;
      const found = isPatched ? this.scanOf(this.channel.readLink(exe) ?? '', exe) : undefined;
      const linked = found?.sites.map(([, address]) => address) ?? [];
      if (found) this.patch(task, value - BigInt(found.entry), linked);
    }
  }

  private map(call: Syscall): SyscallOutcome {
    const { task, strings } = call;
    const [first, bytes] = [Number(call.arg(5)), Number(call.arg(1))];
    if (call.int(3) & mmapFlags.shared) return undefined;
    const sites = this.scanOf(strings[0] ?? '', `/proc/${task.tid}/fd/${call.int(4)}`)?.sites ?? [];
    const inside = sites.map(([offset]) => offset - first).filter((at) => at >= 0 && at < bytes);
    const after = (start: bigint): undefined => {
      if (start > 0n) this.patch(task, start, inside);
    };
    return inside.length > 0 ? { after } : undefined;
  }

  /** A deleted or unnamed file has no usable `path`, but can still be read through its `link` in /proc. */
  private scanOf(path: string, link: string): Scan | undefined {
    return RUNTIME_LIBRARIES.test(path)
      ? undefined
      : (this.scans.of(pathBytes(path)) ?? this.scans.of(pathBytes(link)));
  }

  private patch({ tid }: Tracee, base: bigint, offsets: readonly number[]): void {
    const addresses = offsets.map((offset) => base + BigInt(offset));
    if (addresses.length > 0) this.channel.send(CommandKind.Patch, tid, ESCAPE, TRAP, longs(...addresses));
  }
}
