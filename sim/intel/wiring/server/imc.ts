import { present, range } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { imcUnit } from '../../../../pmu/intel/server-units';
import { Flow } from '../../../signals/flow';
import { type SubEvent, subEvent } from '../../../signals/sub-event';
import type { Direction, Side } from '../../../signals/memory-traffic';
import { splitAmong, unevenPart } from '../../../signals/shares';
import { type BoxTable, selectedByAnyBit, type ServerBox, type Socket, times } from './box';

/** The cache lines that a channel moves for its own socket or for others. A channel without memory moves none. */
export function channelLines(socket: Socket, channel: number, direction: Direction, askedBy: Side): Flow {
  const channels = socket.boxes(present(socket.activity.spec.part.units.find(({ name }) => name === imcUnit.name)));
  const place = channels.findIndex(({ rank }) => rank === channel);
  return place < 0
    ? Flow.none
    : socket.activity.traffic.ofChannel(socket.id, place, channels.length, direction, askedBy);
}

export const lines = ({ socket, box }: ServerBox, direction: Direction): Flow =>
  channelLines(socket, box.rank, direction, 'local').plus(channelLines(socket, box.rank, direction, 'remote'));

/** The model has one DIMM of two ranks on each channel. */
const [RANKS, MOST_RANKS] = [2, 8];
const [BANKS, BANKS_IN_GROUP, ALL_BANKS] = [16, 4, 0x10];
export const QUEUE_CYCLES = { read: 40, write: 100 };
/** DDR4 refreshes each rank every 7.8 µs. */
const REFRESHES_A_MICROSECOND = Ratio.of(10 * RANKS, 78);

/** Accesses by the row that is open in their bank: their own (hit), none (empty), or another (miss). */
export const pageShares = { hit: 70, empty: 20, miss: 10 };

const byPage = (box: ServerBox, direction: Direction): Record<'hit' | 'empty' | 'miss', Flow> =>
  splitAmong(lines(box, direction), pageShares);

const occupancy = (box: ServerBox, direction: Direction): Flow => times(lines(box, direction), QUEUE_CYCLES[direction]);

/** This unit mask is a number, which selects one bank, all banks, or a bank group. */
function bankSubEvents(box: ServerBox, direction: Direction, rank: number): SubEvent[] {
  const ofRank = rank < RANKS ? unevenPart(lines(box, direction).assumed(), RANKS, rank) : Flow.none;
  return range(BANKS).map((bank) => {
    const masks = [bank, ALL_BANKS, ALL_BANKS + 1 + Math.floor(bank / BANKS_IN_GROUP)];
    return subEvent(unevenPart(ofRank, BANKS, bank), (umask) => masks.includes(umask));
  });
}

/** Splits the cycles by power state. The DLL is off for half of the time in power-down. */
function powerStates({ cycles, socket }: ServerBox): Record<'awake' | 'powerDown' | 'dllOff' | 'selfRefresh', Flow> {
  const [powerDown, selfRefresh] = [socket.rareShare(4), socket.rareShare(1)];
  const states = splitAmong(cycles, { powerDown, selfRefresh, awake: Ratio.one.sub(powerDown).sub(selfRefresh) });
  return { ...states, dllOff: states.powerDown.times(Ratio.of(1, 2)) };
}

const rarely = ({ cycles, socket }: ServerBox, inAHundred: number): Flow => cycles.times(socket.rareShare(inAHundred));

const CAS = { read: 0x01, write: 0x04, readInWriteMode: 0x10, readInReadMode: 0x20 };
const PRECHARGE = { pageMiss: 0x01, pageClose: 0x02, read: 0x04, write: 0x08 };

export const imcEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  CLOCKTICKS_F: ({ cycles }) => cycles,
  CAS_COUNT: (box) => [
    selectedByAnyBit(CAS.read | CAS.readInReadMode, lines(box, 'read')),
    { ...selectedByAnyBit(CAS.read | CAS.readInWriteMode), idle: true },
    selectedByAnyBit(CAS.write, lines(box, 'write')),
  ],
  ACT_COUNT(box) {
    const [reads, writes] = [byPage(box, 'read'), byPage(box, 'write')];
    return { RD: reads.empty.plus(reads.miss), WR: writes.empty.plus(writes.miss) };
  },
  PRE_COUNT(box) {
    const [reads, writes] = [byPage(box, 'read'), byPage(box, 'write')];
    return [
      selectedByAnyBit(PRECHARGE.pageMiss | PRECHARGE.read, reads.miss),
      selectedByAnyBit(PRECHARGE.pageMiss | PRECHARGE.write, writes.miss),
      selectedByAnyBit(PRECHARGE.pageClose, reads.empty.plus(writes.empty)),
    ];
  },
  RD_CAS_PRIO: (box) => ({ LOW: lines(box, 'read') }),
  RPQ_INSERTS: (box) => lines(box, 'read'),
  WPQ_INSERTS: (box) => lines(box, 'write'),
  RPQ_OCCUPANCY: (box) => occupancy(box, 'read'),
  WPQ_OCCUPANCY: (box) => occupancy(box, 'write'),
  RPQ_CYCLES_NE: (box) => box.busyCycles(occupancy(box, 'read')),
  WPQ_CYCLES_NE: (box) => box.busyCycles(occupancy(box, 'write')),
  MAJOR_MODES(box) {
    if (box.cycles.isMeasured) return [];
    const [reads, writes] = [lines(box, 'read').rate(), lines(box, 'write').rate()];
    return writes.equals(0) ? { READ: box.cycles } : splitAmong(box.cycles, { READ: reads, WRITE: writes });
  },
  DRAM_REFRESH: ({ cycles, megahertz }) => ({ HIGH: cycles.modelled(REFRESHES_A_MICROSECOND.div(megahertz)) }),
  POWER_CHANNEL_PPD: (box) => powerStates(box).powerDown,
  POWER_CHANNEL_DLLOFF: (box) => powerStates(box).dllOff,
  POWER_SELF_REFRESH: (box) => powerStates(box).selfRefresh,
  POWER_CKE_CYCLES: (box) => ({ RANK0: powerStates(box).awake, RANK1: powerStates(box).awake }),
  POWER_THROTTLE_CYCLES: (box) => ({ RANK0: rarely(box, 0.2), RANK1: rarely(box, 0.1) }),
  POWER_CRITICAL_THROTTLE_CYCLES: (box) => rarely(box, 0.01),
  ...Object.fromEntries(
    range(MOST_RANKS).flatMap((rank) => [
      [`RD_CAS_RANK${rank}`, (box: ServerBox) => bankSubEvents(box, 'read', rank)],
      [`WR_CAS_RANK${rank}`, (box: ServerBox) => bankSubEvents(box, 'write', rank)],
    ]),
  ),
};
