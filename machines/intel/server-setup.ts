import { present, range } from '../../base/collections';
import {
  addressMapFunction,
  busMapFunction,
  busMapMsr,
  capabilityFunction,
  chaCountMsr,
  dimmFunction,
  dimmSlots,
  hazardousFunctions,
  linkState,
  MOST_NODES,
  NODE_BITS,
  powerControlFunction,
  uboxFunction,
} from '../../pmu/intel/server-discovery';
import { serverUncore } from '../../pmu/intel/server-uncore';
import * as units from '../../pmu/intel/server-units';
import { boxRegisterDefs } from '../../pmu/intel/uncore';
import { pciName, type PciSlot } from '../../pmu/pci';
import type { UnitType } from '../../pmu/unit';
import { intelFunction, pciClasses, type PciFunction } from '../pci-function';
import { serverKeys, type ServerSocket, serverSockets } from './server-sockets';
import type { UncoreKind } from './uncore-setup';

const LINK_BUS = 3;
type Constants = Parameters<typeof intelFunction>[2];

const busBytes = ({ buses }: ServerSocket): bigint =>
  buses.reduce((bytes, bus, stack) => bytes | (BigInt(bus) << BigInt(8 * stack)), 0n);

function workingBoxes(
  unit: UnitType,
  { chas, buses, trained, populated }: ServerSocket,
): readonly number[] | undefined {
  if (unit === units.chaUnit) return range(chas);
  if ([units.iioUnit, units.irpUnit, units.iioFreeRunningUnit].includes(unit)) return range(buses.length);
  if (unit === units.upiUnit || unit === units.m3upiUnit) return trained;
  return unit === units.imcUnit ? populated : undefined;
}

/** The peer of a UPI link. Two sockets join port to port. More form a ring on links 0 and 1, and link 2 crosses it. */
function farEnd(sockets: number, socket: number, link: number): { socket: number; port: number } {
  if (sockets === 2) return { socket: 1 - socket, port: link };
  if (link < 2) return { socket: (socket + (link === 0 ? 1 : sockets - 1)) % sockets, port: 1 - link };
  const half = Math.floor(sockets / 2);
  return { socket: socket < half ? socket + half : socket - half, port: link };
}

export function linkConstants(
  sockets: readonly Pick<ServerSocket, 'node' | 'trained'>[],
  socket: number,
  link: number,
): Constants {
  if (!sockets[socket]?.trained.includes(link)) return [];
  const peer = farEnd(sockets.length, socket, link);
  const { node } = present(sockets[peer.socket]);
  return [
    [linkState.status, linkState.trained.mask],
    [linkState.peer, linkState.peerNode.encode(node) | linkState.peerPort.encode(peer.port)],
  ];
}

/** The UBox's registers that say which socket it is in. */
export function nodeConstants(sockets: readonly Pick<ServerSocket, 'node'>[], socket: number): Constants {
  const nodeMap = range(MOST_NODES).reduce(
    (bits, index) => bits | ((sockets[index]?.node ?? 0) << (NODE_BITS * index)),
    0,
  );
  return [
    [uboxFunction.nodeId, present(sockets[socket]).node],
    [uboxFunction.nodeMap, nodeMap],
  ];
}

function functionsOf(sockets: readonly ServerSocket[], socket: number): [name: string, PciFunction][] {
  const own = present(sockets[socket]);
  const found: [string, PciFunction][] = [];
  const add = (stack: number, slot: PciSlot, constants: Constants = [], more: Partial<PciFunction> = {}): void => {
    const made = intelFunction(slot.id, more.defs ? pciClasses.counters : pciClasses.peripheral, constants);
    found.push([pciName(own.segment, present(own.buses[stack]), slot), { ...made, socket, ...more }]);
  };
  add(0, addressMapFunction);
  add(0, uboxFunction, nodeConstants(sockets, socket));
  add(0, busMapFunction, [
    [busMapFunction.buses, busBytes(own) & 0xffff_ffffn],
    [busMapFunction.buses + 4, busBytes(own) >> 32n],
  ]);
  // CAPID4 can name links 0 and 1, or all three. Any other set of links gets its undefined value.
  const { links: linkField, linkCounts } = capabilityFunction;
  const code = linkCounts.findLastIndex((count) => own.links.toSorted().join() === range(count).join());
  const linkCode = linkField.encode(code < 0 ? linkCounts.length : code);
  add(capabilityFunction.bus, powerControlFunction);
  add(capabilityFunction.bus, capabilityFunction, [
    [capabilityFunction.capid4, linkCode],
    [capabilityFunction.capid6, own.capid6],
  ]);
  for (const slot of hazardousFunctions) add(LINK_BUS, slot, [], { isHazardous: true });

  for (const { unit, boxes } of serverUncore.units) {
    boxes.forEach((registers, rank) => {
      const { pci } = registers;
      const isMissing =
        (unit === units.imcUnit && !own.channels.includes(rank)) ||
        (unit === units.upiUnit && !own.links.includes(rank));
      if (!pci) return;
      if (!isMissing)
        add(pci.bus, pci, unit === units.upiUnit ? linkConstants(sockets, socket, rank) : [], {
          defs: boxRegisterDefs(registers),
        });
      // A missing channel's function 0 stays if another channel is on its device, or nothing would enumerate that one.
      const isNeeded = !isMissing || own.channels.some((other) => boxes[other]?.pci?.device === pci.device);
      if (unit === units.imcUnit && isNeeded)
        add(pci.bus, dimmFunction(pci), [
          [present(dimmSlots.offsets[0]), dimmSlots.present.encode(Number(own.populated.includes(rank)))],
        ]);
    });
  }
  return found;
}

export const serverSetup: UncoreKind<typeof serverKeys> = {
  keys: serverKeys,
  setUp(settings, shape, file) {
    const sockets = serverSockets(settings, shape, file);
    return {
      pci: new Map(sockets.flatMap((_, socket) => functionsOf(sockets, socket))),
      working: (unit, socket) => workingBoxes(unit, present(sockets[socket])),
      descriptor(cpu, register) {
        const own = present(sockets[cpu.socket]);
        if (register === busMapMsr) return busBytes(own) | busMapMsr.layout.fields.valid.mask;
        return register === chaCountMsr ? BigInt(own.chas) : undefined;
      },
    };
  },
};
