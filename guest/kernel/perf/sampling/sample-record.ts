import { cached, lazy, present } from '../../../../base/collections';
import { setBitPositions } from '../../../../base/numbers';
import { ints, longs } from '../../abi/bytes';
import { PAGE_BYTES } from '../../abi/flags';
import { isKernelAddress } from '../../procfs/kallsyms';
import { sampledRegisters, type Task, type TaskRegisters } from '../../task';
import { type Attr, sampleTypes } from '../attr';
import type { PerfEvent } from '../event';
import { HEADER_BYTES, miscBits, type RecordOrigin, taskIds } from './records';
import type { SampleDetails } from './sample-details';

/** What happened, from which the fields of a sample are made. */
export interface SampleFacts extends RecordOrigin {
  /** The address in the kernel, or undefined if the CPU was in user mode. */
  readonly kernelIp: bigint | undefined;
  readonly period: bigint;
  /** The data address of a page fault, and otherwise 0. */
  readonly address: bigint;
  readonly timeNs: bigint;
  /** What a `read` of the event would give. */
  readonly values: () => Buffer;
  readonly details?: SampleDetails;
}

const callChainMarks = { kernel: -128n, user: -512n };
const registerAbis = { none: 0, bits64: 2 };
const KERNEL_SEGMENTS: Partial<Record<string, bigint>> = { cs: 0x10n, ss: 0x18n };
/** PERF_MEM_NA: the operation, level, level's number, snoop, lock and TLB are all "not available". */
export const NO_DATA_SOURCE = 0x1e_0508_0021n;
const EXACT_IP = 1 << 14;
/** In a mask of registers, each half of an XMM register has a bit from this one up. */
const FIRST_VECTOR_BIT = 32;
/** The machine has no physical memory, and its caches go by virtual addresses. So a physical address is their low bits. */
const PHYSICAL_BYTES = 1n << 36n;
const LONGEST_RECORD = 0xfff8;
const [FRAME_BYTES, PAGE] = [16, BigInt(PAGE_BYTES)];

/** Follows the frame pointers until one is unreadable. Memory is read by pages, since each read is slow. */
function userCallChain(task: Task, registers: TaskRegisters, most: number): bigint[] {
  const pages = new Map<bigint, Buffer>();
  const chain = [registers.get('rip')];
  for (let frame = registers.get('rbp'); chain.length < most && frame !== 0n;) {
    const page = frame - (frame % PAGE);
    const bytes = cached(pages, page, () => task.readSome(page, PAGE_BYTES + FRAME_BYTES)).subarray(
      Number(frame - page),
    );
    if (bytes.length < FRAME_BYTES) break;
    chain.push(bytes.readBigUInt64LE(8));
    frame = bytes.readBigUInt64LE();
  }
  return chain.slice(0, most);
}

function callChain(attr: Attr, { task, kernelIp }: SampleFacts): Buffer {
  const inKernel = kernelIp === undefined || attr.excludeKernelCallChain ? [] : [kernelIp];
  const inUser =
    !task || attr.excludeUserCallChain ? [] : userCallChain(task, task.registers(), attr.mostFrames - inKernel.length);
  const marked = (mark: bigint, chain: bigint[]): bigint[] => (chain.length > 0 ? [mark, ...chain] : []);
  const entries = [...marked(callChainMarks.kernel, inKernel), ...marked(callChainMarks.user, inUser)];
  return longs(entries.length, ...entries);
}

function registerDump(mask: bigint, registers: TaskRegisters | undefined, vectors?: Buffer): Buffer {
  if (!registers) return longs(registerAbis.none);
  const valueAt = (bit: number): bigint =>
    bit < FIRST_VECTOR_BIT
      ? registers.get(present(sampledRegisters[bit]))
      : (vectors?.readBigUInt64LE(8 * (bit - FIRST_VECTOR_BIT)) ?? 0n);
  return longs(registerAbis.bits64, ...setBitPositions(mask).map(valueAt));
}

/** With its size, the data fills whole words. */
function rawData(data: Buffer = Buffer.alloc(0)): Buffer {
  const bytes = Math.ceil((data.length + 4) / 8) * 8;
  return Buffer.concat([ints(bytes - 4), data], bytes);
}

const isInKernel = ({ kernelIp, details }: Pick<SampleFacts, 'kernelIp' | 'details'>): boolean =>
  details?.ip === undefined ? kernelIp !== undefined : isKernelAddress(details.ip);

/** The `misc` of a sample's header. */
export const sampleMisc = (facts: Pick<SampleFacts, 'kernelIp' | 'details'>): number =>
  (isInKernel(facts) ? miscBits.kernel : miscBits.user) | (facts.details?.isExact ? EXACT_IP : 0);

/** The registers at the interrupt, with those that the PMU recorded in their place. */
function sampledState({ task, kernelIp, details }: SampleFacts): TaskRegisters | undefined {
  // A task's registers are slow to fetch, and are not needed if the PMU has recorded the wanted ones.
  const interrupted = lazy(() => (kernelIp === undefined ? task?.registers() : kernelRegisters(kernelIp)));
  if (details?.ip === undefined) return interrupted();
  const { ip, registers } = details;
  return { get: (name) => (name === 'rip' ? ip : (registers?.[name] ?? interrupted()?.get(name) ?? 0n)) };
}

/** The simulated kernel executes no code, so its registers are 0, except for its address and segments. */
const kernelRegisters = (ip: bigint): TaskRegisters => ({
  get: (name) => (name === 'rip' ? ip : (KERNEL_SEGMENTS[name] ?? 0n)),
});

/** The dump has a fixed size, and is followed by the number of its bytes that could be read. */
function stackDump(task: Task | undefined, bytes: number): Buffer {
  if (!task || bytes <= 0) return longs(0);
  const stack = task.readSome(task.registers().get('rsp'), bytes);
  return Buffer.concat([longs(bytes), stack, Buffer.alloc(bytes - stack.length), longs(stack.length)]);
}

/** The fields of PERF_RECORD_SAMPLE, in the order of `perf_event_open(2)`. */
export function sampleFields({ attr, id, streamId }: PerfEvent, facts: SampleFacts): Buffer[] {
  const { task, details = {} } = facts;
  const sampled = lazy(() => sampledState(facts));
  const ip = (): bigint => sampled()?.get('rip') ?? 0n;
  // A stack is copied after the instruction, and can be unwound only with the registers of that moment.
  const userRegisters = (): TaskRegisters | undefined =>
    task && !isInKernel(facts) && !(attr.sampleType & sampleTypes.userStack) ? sampled() : task?.registers();
  const chosen = (fields: readonly (readonly [bit: bigint, make: () => Buffer])[]): Buffer[] =>
    fields.filter(([bit]) => attr.sampleType & bit).map(([, make]) => make());
  const beforeStack = chosen([
    [sampleTypes.identifier, () => longs(id)],
    [sampleTypes.ip, () => longs(ip())],
    [sampleTypes.tid, () => taskIds(task)],
    [sampleTypes.time, () => longs(facts.timeNs)],
    [sampleTypes.address, () => longs(details.address ?? facts.address)],
    [sampleTypes.id, () => longs(id)],
    [sampleTypes.streamId, () => longs(streamId)],
    [sampleTypes.cpu, () => longs(facts.cpu)],
    [sampleTypes.period, () => longs(facts.period)],
    [sampleTypes.read, facts.values],
    [sampleTypes.callChain, () => callChain(attr, facts)],
    [sampleTypes.raw, () => rawData(details.raw)],
    [sampleTypes.branchStack, () => details.branchStack ?? longs(0)],
    [sampleTypes.userRegisters, () => registerDump(attr.userRegisters, userRegisters())],
  ]);
  const afterStack = chosen([
    [sampleTypes.weight | sampleTypes.weightStruct, () => longs(details.weight ?? 0)],
    [sampleTypes.dataSource, () => longs(details.dataSource ?? NO_DATA_SOURCE)],
    [sampleTypes.transaction, () => longs(0)],
    [sampleTypes.interruptRegisters, () => registerDump(attr.interruptRegisters, sampled(), details.vectors)],
    // The page of a page fault's address is not mapped yet.
    [sampleTypes.physicalAddress, () => longs((details.address ?? 0n) % PHYSICAL_BYTES)],
    [sampleTypes.dataPageSize, () => longs(details.address ? PAGE_BYTES : 0)],
    [sampleTypes.codePageSize, () => longs(ip() === 0n ? 0 : PAGE_BYTES)],
    [sampleTypes.aux, () => longs(0)],
  ]);
  const room = [...beforeStack, ...afterStack].reduce(
    (left, { length }) => left - length,
    LONGEST_RECORD - HEADER_BYTES - 16,
  );
  const stack = chosen([[sampleTypes.userStack, () => stackDump(task, Math.min(attr.userStackBytes, room))]]);
  return [...beforeStack, ...stack, ...afterStack];
}
