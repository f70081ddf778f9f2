import { lowBits } from '../../../base/numbers';
import { field } from '../../../pmu/layout';
import { ints } from '../abi/bytes';
import { Errno } from '../abi/errno';
import { PAGE_BYTES } from '../abi/flags';
import type { Task } from '../task';

/** The fixed values of `attr.type`. Other PMUs are numbered from `firstDynamic`. */
export const eventTypes = { hardware: 0, software: 1, cache: 3, raw: 4, firstDynamic: 6 } as const;

export const readFormats = { timeEnabled: 1n, timeRunning: 2n, id: 4n, group: 8n, lost: 16n } as const;

export const sampleTypes = { read: 1n << 4n, branchStack: 1n << 11n, physicalAddress: 1n << 19n } as const;
const KNOWN_SAMPLE_TYPES = lowBits(25);

const flagFields = {
  disabled: field('disabled', 0),
  inherit: field('inherit', 1),
  pinned: field('pinned', 2),
  exclusive: field('exclusive', 3),
  excludeUser: field('exclude_user', 4),
  excludeKernel: field('exclude_kernel', 5),
  excludeHypervisor: field('exclude_hv', 6),
  excludeIdle: field('exclude_idle', 7),
  frequency: field('freq', 10),
  enableOnExec: field('enable_on_exec', 12),
  precise: field('precise_ip', '16:15'),
  excludeHost: field('exclude_host', 19),
  excludeGuest: field('exclude_guest', 20),
  namespaces: field('namespaces', 28),
  auxOutput: field('aux_output', 31),
  inheritThread: field('inherit_thread', 35),
  removeOnExec: field('remove_on_exec', 36),
  sigtrap: field('sigtrap', 37),
};
const reservedFlags = field('reserved', '63:38');

type Flags = Readonly<Record<keyof typeof flagFields, boolean>>;

/** The fields of `struct perf_event_attr` that counting needs. */
export interface Attr extends Flags {
  readonly type: number;
  readonly config: bigint;
  readonly config1: bigint;
  /** `sample_period` or `sample_freq`. It is 0 for an event that only counts. */
  readonly samplePeriod: bigint;
  readonly sampleType: bigint;
  readonly readFormat: bigint;
}

/** The first published size of the structure, and that of Linux 6.1. */
const sizes = { first: 64, ours: 128 };
const offsets = {
  type: 0,
  size: 4,
  config: 8,
  samplePeriod: 16,
  sampleType: 24,
  readFormat: 32,
  flags: 40,
  config1: 56,
  reserved16: 110,
  reserved32: 116,
};

/** As in Linux, a larger structure is accepted if its extra bytes are zero. Otherwise our size is written back. */
function copyIn(task: Task, address: bigint): Buffer {
  const sizeAddress = address + BigInt(offsets.size);
  const size = task.read(sizeAddress, 4).readUInt32LE() || sizes.first;
  const given = size >= sizes.first && size <= PAGE_BYTES ? task.read(address, size) : undefined;
  if (given?.subarray(sizes.ours).every((byte) => byte === 0)) return Buffer.concat([given], sizes.ours);
  task.write(sizeAddress, ints(sizes.ours));
  throw new Errno('E2BIG');
}

export function readAttr(task: Task, address: bigint): Attr {
  const bytes = copyIn(task, address);
  const word = (name: keyof typeof offsets): bigint => bytes.readBigUInt64LE(offsets[name]);
  const flags = Object.fromEntries(Object.entries(flagFields).map(([key, each]) => [key, each.isSet(word('flags'))]));
  const attr: Attr = {
    ...(flags as Flags),
    type: bytes.readUInt32LE(offsets.type),
    config: word('config'),
    config1: word('config1'),
    samplePeriod: word('samplePeriod'),
    sampleType: word('sampleType'),
    readFormat: word('readFormat'),
  };
  const setsUnknownBits =
    reservedFlags.isSet(word('flags')) ||
    bytes.readUInt16LE(offsets.reserved16) !== 0 ||
    bytes.readUInt32LE(offsets.reserved32) !== 0 ||
    attr.sampleType > KNOWN_SAMPLE_TYPES ||
    attr.readFormat > Object.values(readFormats).reduce<bigint>((all, bit) => all | bit, 0n);
  const contradictsItself =
    (attr.inheritThread && !attr.inherit) ||
    (attr.removeOnExec && attr.enableOnExec) ||
    (attr.sigtrap && !attr.removeOnExec);
  if (setsUnknownBits || contradictsItself) throw new Errno('EINVAL');
  return attr;
}

export const excludesAnything = (attr: Attr): boolean =>
  attr.excludeUser ||
  attr.excludeKernel ||
  attr.excludeHypervisor ||
  attr.excludeIdle ||
  attr.excludeHost ||
  attr.excludeGuest;
