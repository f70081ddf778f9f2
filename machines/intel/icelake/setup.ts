// The PCI functions and the device memory of Ice Lake-SP and Sapphire Rapids.
import { present, range } from '../../../base/collections';
import { lowBits } from '../../../base/numbers';
import {
  asIcelake,
  type BusSlot,
  CHANNELS_OF_CONTROLLER,
  dimmOffsets,
  type IcelakeUncore,
  memoryBases,
  rankOfChannel,
  SLICE_OFFSETS,
  socketFunctions,
} from '../../../pmu/intel/icelake/layout';
import { dimmSlots } from '../../../pmu/intel/server-discovery';
import { boxRegisterDefs, boxRegistersOf } from '../../../pmu/intel/uncore';
import { pciName } from '../../../pmu/pci';
import type { UnitType } from '../../../pmu/unit';
import type { MemoryWindow } from '../../memory-window';
import { intelFunction, pciClasses, type PciFunction } from '../../pci-function';
import { linkConstants, nodeConstants } from '../server-setup';
import type { UncoreKind } from '../uncore-setup';
import { type ListedBox, tableDevice, tableWindow } from './discovery-table';
import { icelakeKeys, type IcelakeSocket, icelakeSockets } from './sockets';

/** Where firmware puts the first controller within a socket's device memory, and how much each controller takes. */
const [FIRST_CONTROLLER, CONTROLLER_BYTES] = [0x28_0000n, 0x8_0000n];
const controllerOffset = (controller: number): bigint => FIRST_CONTROLLER + BigInt(controller) * CONTROLLER_BYTES;

/** The ranks of a unit's boxes that exist. With `working`, only those that have memory or a peer. */
function ranksOf(uncore: IcelakeUncore, unit: UnitType, own: IcelakeSocket, working: boolean): readonly number[] {
  const { named, ranksOfController } = uncore;
  const all = range(boxRegistersOf(uncore, unit).length);
  if (unit === named.cha) return range(own.chas);
  if ([named.iio, named.irp, named.m2pcie, named.iioFreeRunning].includes(unit)) return own.stacks;
  if (unit === named.upi || unit === named.m3upi) return working ? own.trained : own.links;
  if (unit === named.m2m || unit === named.imcFreeRunning) return own.controllers;
  if (unit !== named.imc) return all;
  return working
    ? own.populated.map((channel) => rankOfChannel(uncore, channel))
    : all.filter((rank) => own.controllers.includes(Math.floor(rank / ranksOfController)));
}

const nameOf = ({ segment, bus }: IcelakeSocket, slot: BusSlot): string => pciName(segment, bus + slot.bus, slot);

function functionsOf(
  uncore: IcelakeUncore,
  sockets: readonly IcelakeSocket[],
  socket: number,
): [string, PciFunction][] {
  const own = present(sockets[socket]);
  const found = new Map<string, PciFunction>();
  const add = (slot: BusSlot, constants: Parameters<typeof intelFunction>[2], defs: PciFunction['defs'] = []): void => {
    const made = intelFunction(slot.id, defs.length > 0 ? pciClasses.counters : pciClasses.peripheral, constants);
    // PCI enumeration skips a device that has no function 0. On these parts, the IDs of a device's functions are in order.
    const first = { ...slot, function: 0, id: slot.id - slot.function };
    if (slot.function > 0 && !found.has(nameOf(own, first))) add(first, []);
    found.set(nameOf(own, slot), { ...made, socket, defs });
  };
  const slots = socketFunctions(uncore);
  const { socket: whole, controller: part } = memoryBases;
  add(slots.ubox, nodeConstants(sockets, socket));
  add(slots.memoryBases, [
    [whole.offset, own.mmioBase >> whole.shift],
    ...own.controllers.map((n) => [part.offset + 4 * n, controllerOffset(n) >> part.shift] as const),
  ]);
  add(
    slots.capabilities,
    SLICE_OFFSETS.map((offset, half) => [offset, (lowBits(own.chas) >> BigInt(32 * half)) & lowBits(32)]),
  );
  for (const { unit, boxes } of uncore.units)
    for (const rank of boxes[0]?.pci ? ranksOf(uncore, unit, own, false) : []) {
      const box = present(boxes[rank]);
      add(
        present(box.pci),
        unit === uncore.named.upi ? linkConstants(sockets, socket, rank) : [],
        boxRegisterDefs(box),
      );
    }
  return [...found, ...(uncore.tableTypes ? tableDevice(own, socket) : [])];
}

function controllerWindow(uncore: IcelakeUncore, own: IcelakeSocket, socket: number, controller: number): MemoryWindow {
  const { named, ranksOfController } = uncore;
  const boxes = [
    ...boxRegistersOf(uncore, named.imc).slice(ranksOfController * controller, ranksOfController * (controller + 1)),
    present(boxRegistersOf(uncore, named.imcFreeRunning)[controller]),
  ];
  const dimms = range(CHANNELS_OF_CONTROLLER)
    .filter((channel) => own.populated.includes(CHANNELS_OF_CONTROLLER * controller + channel))
    .map((channel) => [present(dimmOffsets(uncore, channel)[0]), dimmSlots.present.mask] as const);
  const base = own.mmioBase + controllerOffset(controller);
  return { base, bytes: CONTROLLER_BYTES, socket, defs: boxes.flatMap(boxRegisterDefs), constants: new Map(dimms) };
}

function listedBoxes(uncore: IcelakeUncore, own: IcelakeSocket): ListedBox[] {
  return [...(uncore.tableTypes ?? [])].flatMap(([unit, type]) =>
    ranksOf(uncore, unit, own, false).map((id) => {
      const registers = present(boxRegistersOf(uncore, unit)[id]);
      const inMemory = own.mmioBase + controllerOffset(Math.floor(id / uncore.ranksOfController));
      const base = registers.pci ? nameOf(own, registers.pci) : unit === uncore.named.imc ? inMemory : undefined;
      return { type, id, registers, base };
    }),
  );
}

export const icelakeSetup: UncoreKind<typeof icelakeKeys> = {
  keys: icelakeKeys,
  setUp(settings, shape, file, part) {
    const uncore = asIcelake(part.uncore);
    const sockets = icelakeSockets(uncore, settings, shape, file);
    return {
      pci: new Map(sockets.flatMap((_, socket) => functionsOf(uncore, sockets, socket))),
      memoryWindows: sockets.flatMap((own, socket) => [
        ...own.controllers.map((controller) => controllerWindow(uncore, own, socket, controller)),
        ...(uncore.tableTypes ? [tableWindow(own, socket, uncore.globalControl, listedBoxes(uncore, own))] : []),
      ]),
      working: (unit, socket) => ranksOf(uncore, unit, present(sockets[socket]), true),
      descriptor: (cpu, register) =>
        register === uncore.chaCount ? BigInt(present(sockets[cpu.socket]).chas) : undefined,
    };
  },
};
