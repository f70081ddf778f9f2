import { present } from '../../../base/collections';
import { fits } from '../../../driver';
import { Errno } from '../abi/errno';
import type { SyscallArgs } from '../subsystem';
import type { Task } from '../task';
import { type Attr, eventTypes, readAttr, sampleTypes } from './attr';
import type { PerfEvent, PerfSource, PerfTarget } from './event';
import type { EventFile, PerfState } from './event-file';
import { isOnline } from './counters/kernel-registers';
import { traitsOf } from './linux-names';
import { readSize } from './read-format';
import type { PerfSettings } from './settings';

const openFlags = { noGroup: 1n, output: 2n, cgroup: 4n, closeOnExec: 8n, all: 15n };
const MOST_READ_BYTES = 16 * 1024;
/** The clocks that an NMI may read, CLOCK_MONOTONIC and _MONOTONIC_RAW, and then CLOCK_REALTIME, _BOOTTIME and _TAI. */
const clocks = { forAll: [1, 4], forSoftware: [0, 7, 11] };

/** The validated arguments of `perf_event_open`. */
export interface OpenRequest {
  readonly attr: Attr;
  readonly source: PerfSource;
  readonly target: PerfTarget;
  readonly leader: PerfEvent | undefined;
  /** The file that PERF_FLAG_FD_OUTPUT names. */
  readonly output: EventFile | undefined;
  readonly closeOnExec: boolean;
}

/** Reads a C `int` argument in which -1 means none. */
function optional(argument: bigint): number | undefined {
  const value = Number(BigInt.asIntN(32, argument));
  return value === -1 ? undefined : value;
}

function refuseIf(isWrong: unknown, code: Errno['code']): void {
  if (isWrong) throw new Errno(code);
}

/** Only PEBS can sample the vector registers, which have the upper half of a mask. */
const samplesVectors = ({ userRegisters, interruptRegisters }: Attr): boolean =>
  (userRegisters | interruptRegisters) >> 32n !== 0n;

function checkAttr(attr: Attr, settings: PerfSettings): void {
  settings.checkPermission('anything');
  if (!attr.excludeKernel) settings.checkPermission('kernel');
  if (attr.namespaces) settings.checkPermission('privilege');
  settings.checkPeriod(attr);
  if (attr.sampleType & sampleTypes.physicalAddress) settings.checkPermission('kernel');
}

/** Whether the group would fit on an idle box. As in Linux, disabled members other than the leader are ignored. */
function fitsIn(leader: PerfEvent, source: PerfSource, cpu: number | undefined): boolean {
  if (!source.pmu || traitsOf(source.pmu.unit).skipsValidation) return true;
  const { pmu } = source;
  const driver = present(pmu.boxByCpu.get(cpu ?? -1) ?? pmu.boxes[0]);
  const others = leader.group.flatMap((member) =>
    member.source.pmu === pmu && (member === leader || member.state === 'on') ? [member.source.spec] : [],
  );
  const specs = [...others, source.spec].map((spec, index) => ({ ...spec, copy: String(index) }));
  return driver.freeRunning === true || fits(driver, specs);
}

function checkGroup(
  { attr, source, target }: Pick<OpenRequest, 'attr' | 'source' | 'target'>,
  leader: PerfEvent,
): void {
  const spansPmus = leader.group.some(
    (member) => member.source.pmu && source.pmu && member.attr.type !== attr.type && member.source.pmu !== source.pmu,
  );
  const isElsewhere = leader.target.cpu !== target.cpu || leader.target.task !== target.task;
  refuseIf(leader.attr.clock !== attr.clock, 'EINVAL');
  refuseIf(leader.leader !== leader || isElsewhere || spansPmus || attr.exclusive || attr.pinned, 'EINVAL');
  const formats = [attr, ...leader.group.map((member) => member.attr)].map(({ readFormat }) => readFormat);
  refuseIf(
    formats.some((format) => readSize(format, leader.group.length + 1) > MOST_READ_BYTES),
    'E2BIG',
  );
}

/** Checks the arguments of `perf_event_open` in Linux's order, so that a call with two mistakes gets Linux's error. */
export function checkOpen(perf: PerfState, caller: Task, args: SyscallArgs): OpenRequest {
  const { kernel, settings, initializer } = perf;
  const [pid, askedCpu, groupDescriptor] = args.slice(1, 4).map(optional);
  const flags = args[4];
  refuseIf(flags > openFlags.all, 'EINVAL');
  const attr = readAttr(caller, args[0], settings.mostFrames.value);
  checkAttr(attr, settings);
  // A kernel that is built without cgroup events returns this error.
  refuseIf(flags & openFlags.cgroup, 'EINVAL');

  const named = groupDescriptor === undefined ? undefined : perf.fileAt(caller, groupDescriptor);
  const leader = flags & openFlags.noGroup ? undefined : named?.event;
  const task = pid === undefined ? undefined : pid === 0 ? caller : kernel.task(pid);
  // A process of the host is not the program's to trace, whatever its capabilities.
  if (pid !== undefined && !task) throw new Errno(kernel.isHostTask(pid) ? 'EACCES' : 'ESRCH');
  refuseIf(task && leader && leader.attr.inherit !== attr.inherit, 'EINVAL');
  refuseIf(askedCpu === undefined ? !task : !kernel.machine.spec.cpus[askedCpu], 'EINVAL');
  refuseIf((attr.sigtrap && !task) || (attr.inherit && attr.sampleType & sampleTypes.read), 'EINVAL');

  const { source, cpu } = initializer.init(attr, { task, cpu: askedCpu });
  refuseIf(leader && !fitsIn(leader, source, cpu), 'EINVAL');
  refuseIf(
    attr.auxOutput || samplesVectors(attr) || (attr.samplePeriod !== 0n && source.pmu?.kind === 'uncore'),
    'EOPNOTSUPP',
  );
  refuseIf(attr.sampleType & sampleTypes.callChain && attr.mostFrames > settings.mostFrames.value, 'EOVERFLOW');
  const isSoftware = attr.type === eventTypes.software;
  const knownClocks = [undefined, ...clocks.forAll, ...(isSoftware ? clocks.forSoftware : [])];
  refuseIf(!knownClocks.includes(attr.clock) || attr.auxSampleBytes !== 0, 'EINVAL');
  if (task) refuseIf(source.pmu?.kind === 'uncore', 'EINVAL');
  else settings.checkPermission('wholeCpu');

  const request = { attr, source, target: { task, cpu }, leader };
  if (leader) checkGroup(request, leader);
  refuseIf(!task && !isOnline(kernel.machine, present(cpu)), 'ENODEV');
  return {
    ...request,
    output: flags & openFlags.output ? named : undefined,
    closeOnExec: (flags & openFlags.closeOnExec) !== 0n,
  };
}
