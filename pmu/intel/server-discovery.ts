import type { PciSlot } from '../pci';
import { field, layout } from '../layout';
import type { RegisterDef } from '../register-def';

/** A node ID has three bits, so a machine has at most eight sockets. */
export const NODE_BITS = 3;
export const MOST_NODES = 8;

/**
 * The function on root bus 0 that identifies its socket (Linux, `events/intel/uncore_snbep.c`). `nodeMap` has a node ID
 * for each package, and the first that equals `nodeId` is this socket's.
 */
export const uboxFunction = { device: 8, function: 0, id: 0x2014, nodeId: 0xc0, nodeMap: 0xd4 };

/** On root bus 0: the address map and VT-d. Tools read its ID to make sure that they have mapped PCI space correctly. */
export const addressMapFunction: PciSlot = { device: 5, function: 0, id: 0x2024 };

/** On root bus 0. Six bytes from `buses` are the socket's root buses; a 0 after the first means that the stack is absent. */
export const busMapFunction = { device: 8, function: 2, id: 0x2016, buses: 0xcc };

/**
 * Server uncore manual, sections 1.7.1 and 1.7.2. Only the number of bits set in CAPID6 matters, because the working
 * CHAs are numbered without gaps.
 */
export const capabilityFunction = {
  bus: 1,
  device: 30,
  function: 3,
  id: 0x2083,
  capid4: 0x94,
  links: field('Links', '7:6'),
  /** The number of UPI links for each value of `links`. The value 3 is undefined. */
  linkCounts: [2, 2, 3],
  capid6: 0x9c,
  slices: field('Slices', '27:0'),
};

/** Function 0 of the same device. PCI enumeration skips a device that has no function 0. */
export const powerControlFunction: PciSlot = { device: capabilityFunction.device, function: 0, id: 0x2080 };

/**
 * Cooper Lake has six UPI links. Linux knows only the first three, and puts the third link's M3UPI in another function
 * than PCM does, so those are never written.
 */
export const cooperLake = { firstStepping: 10, links: 6, disputedM3upi: 2 };

/** Registers in a UPI link's own PCI function. */
export const linkState = {
  status: 0x120,
  trained: field('Trained', 4),
  peer: 0x94,
  peerNode: field('Node', '19:16'),
  peerPort: field('Port', '12:8'),
};

/** A memory channel's second function, two below that of its counters, says which DIMMs are plugged in. */
export const dimmFunction = ({ device, function: counters, id }: PciSlot): PciSlot => ({
  device,
  function: counters - 2,
  id: id - 2,
});
export const dimmSlots = { offsets: [0x80, 0x84], present: field('DimmPresent', 15) };

/** The manual wrongly lists these functions of root bus 3 as M3UPI counters. */
export const hazardousFunctions: readonly PciSlot[] = [0, 4].map((number) => ({
  device: 18,
  function: number,
  id: 0x204c,
}));

export const chaCountMsr = {
  name: 'U_MSR_PMON_GLOBAL_CONFIG',
  address: 0x702,
  scope: 'socket',
  layout: layout({ chas: field('num_c', '5:0', 'read-only') }, { writesFault: true }),
} satisfies RegisterDef;

/** Linux, `events/intel/uncore_snbep.c`. */
export const busMapMsr = {
  name: 'MSR_CPU_BUSNUMBER',
  address: 0x300,
  scope: 'socket',
  layout: layout(
    { buses: field('Buses', '47:0', 'read-only'), valid: field('Valid', 63, 'read-only') },
    { writesFault: true },
  ),
} satisfies RegisterDef;
