// Publishes a socket's discovery table: the table in memory, and the PCI function that points to it.
import { lowBits } from '../../../base/numbers';
import {
  boxIdentity,
  ENTRY_WORDS,
  entryFor,
  socketEntry,
  tableCapability,
  tableFunction,
} from '../../../pmu/intel/icelake/discovery-table';
import type { BoxRegisters } from '../../../pmu/intel/uncore';
import { pciName, type PciSlot } from '../../../pmu/pci';
import type { RegisterDef } from '../../../pmu/register-def';
import type { MemoryWindow } from '../../memory-window';
import { intelFunction, pciClasses, type PciFunction } from '../../pci-function';
import { type IcelakeSocket, LOW_TABLES } from './sockets';

export interface ListedBox {
  readonly type: number;
  readonly id: number;
  readonly registers: BoxRegisters;
  readonly base: string | bigint | undefined;
}

/** PCM maps this much, whatever the table's length. */
const TABLE_BYTES = 0x8_0000n;
const STRIDE_WORDS = ENTRY_WORDS + 1;
const DWORD = lowBits(32);

/** Below 4 GiB, the tables are where a booted guest's own PCI bus claims no memory. */
const tableAddress = (mmioBase: bigint, socket: number): bigint =>
  mmioBase > DWORD ? mmioBase + TABLE_BYTES : LOW_TABLES + BigInt(socket) * TABLE_BYTES;

/** PCM follows the device's function 0, which lists the socket's root buses, to the first function of the first of them. */
const BUS_LIST = { slot: { ...tableFunction, function: 0, id: 0x09a6 }, first: 0x190, valid: 0x1a0 };
const ROOT = { slot: { device: 0, function: 0, id: 0x09a2 }, socket: 0x3f4 };

export function tableDevice({ segment, bus, mmioBase }: IcelakeSocket, socket: number): [string, PciFunction][] {
  const { firstOffset, header, id, purpose, bar } = tableCapability;
  const address = tableAddress(mmioBase, socket);
  const flags = address > DWORD ? bar.isWide.mask : 0n;
  const barSizes = new Map([
    [bar.first, (-TABLE_BYTES & DWORD) | flags],
    [bar.first + 4, flags === 0n ? 0n : DWORD],
  ]);
  const constants = [
    [bar.first, (address & DWORD) | flags],
    [bar.first + 4, address >> 32n],
    [firstOffset, header.id.encode(id) | header.version.encode(1)],
    [firstOffset + purpose.offset, purpose.counters],
  ] as const;
  const add = (slot: PciSlot, own: Parameters<typeof intelFunction>[2], more = {}): [string, PciFunction] => [
    pciName(segment, bus - 1, slot),
    { ...intelFunction(slot.id, pciClasses.peripheral, own), socket, ...more },
  ];
  return [
    add(ROOT.slot, [[ROOT.socket, socket]]),
    add(BUS_LIST.slot, [
      [BUS_LIST.valid, 1],
      [BUS_LIST.first, bus - 1],
    ]),
    add(tableFunction, constants, { barSizes }),
  ];
}

export function tableWindow(
  { mmioBase }: IcelakeSocket,
  socket: number,
  globalControl: RegisterDef,
  boxes: readonly ListedBox[],
): MemoryWindow {
  const entries = [
    [socketEntry.stride.encode(STRIDE_WORDS) | socketEntry.boxes.encode(boxes.length), BigInt(globalControl.address)],
    ...boxes.map(({ type, id, registers, base }) => [
      ...entryFor(registers, base),
      boxIdentity.type.encode(type) | boxIdentity.id.encode(id),
    ]),
  ];
  const dwords = entries.flatMap((words, entry) =>
    words.flatMap((word, index): [number, bigint][] => {
      const offset = 8 * (STRIDE_WORDS * entry + index);
      return [
        [offset, word & DWORD],
        [offset + 4, word >> 32n],
      ];
    }),
  );
  return { base: tableAddress(mmioBase, socket), bytes: TABLE_BYTES, socket, defs: [], constants: new Map(dwords) };
}
