import { longs, pathBytes } from '../../kernel/abi/bytes';
import { mmapFlags } from '../../kernel/abi/flags';
import { syscalls } from '../../kernel/abi/syscall-numbers';
import type { Channel } from '../channel/channel';
import { CommandKind } from '../channel/protocol';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { Tracee } from '../tasks';
import { ESCAPE, type Scan } from './scan';
import type { ScanCache } from './scan-cache';

/** It takes the place of a trapped instruction's first byte, and is invalid in 64-bit mode. */
export const TRAP = 0x06;

/** These choose their own code by CPUID, so they must see the CPU that runs it. */
const RUNTIME_LIBRARIES =
  /\/(ld-linux[^/]*|ld-musl[^/]*|(ld|libc|libm|libmvec)(-[\d.]+)?\.so[.\d]*|lib(gcc_s|stdc\+\+)[^/]*)$/;

const auxiliary = { end: 0n, ignored: 1n, entry: 9n, user: 11n, effectiveGroup: 14n, vdso: 33n } as const;
const FIRST_STACK_BYTES = 8192;

/** The kernel's notes to a new program: each one's type, value and address. They follow its arguments and environment. */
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

/** Prepares code as it is loaded: in memory only, each trapped instruction is made to fault. */
export class Loader {
  constructor(
    private readonly channel: Channel,
    private readonly scans: ScanCache,
  ) {}

  rules(): SyscallRule[] {
    const [when, handle] = [[2, BigInt(mmapFlags.execute)] as const, (call: Syscall): SyscallOutcome => this.map(call)];
    return [{ call: syscalls.mmap, when, descriptors: [4], always: true, handle }];
  }

  /** After an exec. The vDSO is hidden too, so that the C library asks the kernel for the time and the CPU. */
  prepare(task: Tracee, stack: bigint): void {
    const exe = `/proc/${task.tid}/exe`;
    for (const [type, value, address] of auxiliaryVector(task, stack)) {
      if (type === auxiliary.vdso) task.write(address, longs(auxiliary.ignored));
      if (type >= auxiliary.user && type <= auxiliary.effectiveGroup) task.write(address, longs(type, 0));
      const found = type === auxiliary.entry ? this.scanOf(this.channel.readLink(exe) ?? '', exe) : undefined;
      if (found)
        this.patch(
          task,
          found.sites.map(([, linked]) => value + BigInt(linked - found.entry)),
        );
    }
  }

  private map(call: Syscall): SyscallOutcome {
    const { task, strings } = call;
    const [first, bytes] = [Number(call.arg(5)), Number(call.arg(1))];
    if (call.int(3) & mmapFlags.shared) return undefined;
    const sites = this.scanOf(strings[0] ?? '', `/proc/${task.tid}/fd/${call.int(4)}`)?.sites ?? [];
    const inside = sites.map(([offset]) => offset - first).filter((at) => at >= 0 && at < bytes);
    const after = (start: bigint): undefined => {
      if (start > 0n)
        this.patch(
          task,
          inside.map((at) => start + BigInt(at)),
        );
    };
    return inside.length > 0 ? { after } : undefined;
  }

  /** A file that has been deleted, or never had a name, is still there behind `link`. */
  private scanOf(path: string, link: string): Scan | undefined {
    return RUNTIME_LIBRARIES.test(path)
      ? undefined
      : (this.scans.of(pathBytes(path)) ?? this.scans.of(pathBytes(link)));
  }

  private patch({ tid }: Tracee, addresses: readonly bigint[]): void {
    if (addresses.length > 0) this.channel.send(CommandKind.Patch, tid, ESCAPE, TRAP, longs(...addresses));
  }
}
