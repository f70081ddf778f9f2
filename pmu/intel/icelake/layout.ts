// What Ice Lake-SP and Sapphire Rapids have in common: where software finds a socket's boxes.
import { range } from '../../../base/collections';
import { field } from '../../layout';
import type { PciSlot } from '../../pci';
import type { UnitType } from '../../unit';
import type { Uncore } from '../uncore';

export const CONTROLLERS = 4;
export const CHANNELS_OF_CONTROLLER = 2;

/** The roles that both parts have a unit for. */
type CommonUnit = 'ubox' | 'pcu' | 'cha' | 'iio' | 'irp' | 'iioFreeRunning' | 'imc' | 'imcFreeRunning' | 'm2m' | 'upi';

export interface IcelakeUncore extends Uncore {
  readonly kind: 'icelake';
  readonly named: Readonly<Record<CommonUnit, UnitType> & Partial<Record<'m2pcie' | 'm3upi', UnitType>>>;
  /** The upper byte of the device IDs. The lower byte is the same on both parts. */
  readonly idBase: number;
  /** How many of Linux's box numbers a memory controller takes, and how far apart its channels' registers are. */
  readonly ranksOfController: number;
  readonly channelBytes: number;
  /** The MSR that gives the number of CHAs. */
  readonly chaCount: Uncore['descriptors'][number];
  /** Each unit's type in the discovery table, on a part that has one. */
  readonly tableTypes?: ReadonlyMap<UnitType, number>;
}

export function asIcelake(uncore: Uncore | undefined): IcelakeUncore {
  if (uncore?.kind !== 'icelake') throw new Error('pmulab: this uncore is not of the Ice Lake kind');
  return uncore as IcelakeUncore;
}

/** A PCI function on the UBox's bus (0), or on the next one (1). */
export type BusSlot = PciSlot & { readonly bus: number };

/**
 * The functions that describe a socket. The UBox has Skylake-SP's registers for its node. Linux, PCM and LIKWID all
 * take the memory controllers' addresses from the second function.
 */
export const socketFunctions = ({
  idBase,
}: Pick<IcelakeUncore, 'idBase'>): Record<'ubox' | 'memoryBases' | 'capabilities', BusSlot> => ({
  ubox: { bus: 0, device: 0, function: 0, id: idBase + 0x50 },
  memoryBases: { bus: 0, device: 0, function: 1, id: idBase + 0x51 },
  capabilities: { bus: 1, device: 30, function: 3, id: idBase + 0x5b },
});

/** A controller's address is the socket's part, plus its own part from the dword at `firstController` + 4n. */
export const memoryBases = {
  socket: { offset: 0xd0, field: field('MmioBase', '28:0'), shift: 23n },
  controller: { offset: 0xd8, field: field('MemBar', '10:0'), shift: 12n },
};

/** CAPID6 and CAPID7 have a bit for each CHA that is not fused off (Linux for Ice Lake, PCM for Sapphire Rapids). */
export const SLICE_OFFSETS = [0x9c, 0xa0];

/** In a controller's memory, the registers that say which DIMMs a channel has (Linux, `drivers/edac/i10nm_base.c`). */
export const dimmOffsets = ({ channelBytes }: IcelakeUncore, channel: number): number[] =>
  range(2).map((slot) => 0x2_080c + channelBytes * channel + 4 * slot);

/** Linux's box number for a channel, where channels are counted through all the controllers. */
export const rankOfChannel = ({ ranksOfController }: IcelakeUncore, channel: number): number =>
  Math.floor(channel / CHANNELS_OF_CONTROLLER) * ranksOfController + (channel % CHANNELS_OF_CONTROLLER);
