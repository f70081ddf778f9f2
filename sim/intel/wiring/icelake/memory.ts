// The memory channels, their controllers' free-running counters, and the M2M in front of each controller.
import { present, range } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { asIntel } from '../../../../pmu/intel/design';
import { asIcelake, CHANNELS_OF_CONTROLLER, rankOfChannel } from '../../../../pmu/intel/icelake/layout';
import { freeRunningMasks } from '../../../../pmu/intel/icelake/units';
import { Flow } from '../../../signals/flow';
import type { Direction, Side } from '../../../signals/memory-traffic';
import { splitAmong } from '../../../signals/shares';
import { hasBits, type SubEvent, subEvent } from '../../../signals/sub-event';
import { selectedBy } from '../../../signals/table';
import { type BoxTable, selectedByAnyBit, type ServerBox, times } from '../server/box';
import { channelLines, imcEventTable, lines as linesOfChannel, pageShares, QUEUE_CYCLES } from '../server/imc';
import { TRACKER_CYCLES } from '../server/m2m';
import { extendedMask, only } from './masks';

/** Each channel has two pseudo-channels. Only DDR5 uses the second. */
const isDdr5 = ({ box }: ServerBox): boolean => box.unit.countsWhenSelected === true;
const halvesOf = (box: ServerBox, flow: Flow): Flow[] => (isDdr5(box) ? flow.split(Ratio.of(1, 2)) : [flow, Flow.none]);
const halves = (box: ServerBox, direction: Direction): Flow[] => halvesOf(box, linesOfChannel(box, direction));
const halfClock = ({ cycles }: ServerBox): Flow => cycles.modelled(Ratio.of(1, 2));

/** On Sapphire Rapids, a mask also needs the bit of the pseudo-channel. */
const CAS = { read: 0x01, write: 0x10, firstHalf: 0x40 };

const casSubEvents = (box: ServerBox): SubEvent[] =>
  (['read', 'write'] as const).flatMap((direction) =>
    isDdr5(box)
      ? halves(box, direction).map((flow, half) => subEvent(flow, hasBits(CAS[direction] | (CAS.firstHalf << half))))
      : subEvent(linesOfChannel(box, direction), hasBits(CAS[direction])),
  );

function queueEvents(name: string, direction: Direction): BoxTable {
  const held = (box: ServerBox, half: number): Flow =>
    times(present(halves(box, direction)[half]), QUEUE_CYCLES[direction]);
  const byHalf = (flowOf: (half: number) => Flow): Record<string, Flow> => ({ PCH0: flowOf(0), PCH1: flowOf(1) });
  return {
    [`${name}_INSERTS`]: (box) => byHalf((half) => present(halves(box, direction)[half])),
    [`${name}_CYCLES_NE`]: (box) => byHalf((half) => box.busyCycles(held(box, half))),
    [`${name}_OCCUPANCY_PCH0`]: (box) => held(box, 0),
    [`${name}_OCCUPANCY_PCH1`]: (box) => held(box, 1),
  };
}

export const imcEvents: BoxTable = {
  ...only(imcEventTable, 'POWER_CHANNEL_PPD POWER_SELF_REFRESH'),
  // On Sapphire Rapids the two clocks share a code.
  CLOCKTICKS: (box) => [subEvent(box.cycles, (umask) => !isDdr5(box) || umask !== 0)],
  HCLOCKTICKS: (box) => [subEvent(halfClock(box), (umask) => umask === 0)],
  CAS_COUNT: casSubEvents,
  ACT_COUNT(box) {
    const { empty, miss } = splitAmong(linesOfChannel(box, 'read').plus(linesOfChannel(box, 'write')), pageShares);
    return [selectedBy(empty.plus(miss), 'ALL')];
  },
  PRE_COUNT(box) {
    const [reads, writes] = (['read', 'write'] as const).map((way) => splitAmong(linesOfChannel(box, way), pageShares));
    return [
      selectedBy(present(reads).miss, 'RD'),
      selectedBy(present(writes).miss, 'WR'),
      selectedBy(present(reads).empty.plus(present(writes).empty), 'PGT'),
    ];
  },
  ...queueEvents('RPQ', 'read'),
  ...queueEvents('WPQ', 'write'),
};

/** The fixed counter runs at half the memory clock on Ice Lake, for which PCM corrects. */
export const imcFixedClock = (box: ServerBox): Flow => (isDdr5(box) ? box.cycles : halfClock(box));

const CHANNELS = range(CHANNELS_OF_CONTROLLER);
const SIDES: readonly Side[] = ['local', 'remote'];

/** The lines of some channels of the box's controller. */
function lines({ socket, box }: ServerBox, direction: Direction, askedBy = SIDES, channels = CHANNELS): Flow {
  const uncore = asIcelake(asIntel(socket.activity.spec.part).uncore);
  const ranks = channels.map((channel) => rankOfChannel(uncore, CHANNELS_OF_CONTROLLER * box.rank + channel));
  return Flow.sum(ranks.flatMap((rank) => askedBy.map((side) => channelLines(socket, rank, direction, side))));
}

/** Ice Lake counts the lines, and Sapphire Rapids the cycles in which its queues have any. */
export function imcFreeRunningSubEvents(box: ServerBox): SubEvent[] {
  const countsLines = box.members.some(({ name }) => name.includes('READ'));
  const of = (direction: Direction): Flow =>
    countsLines ? lines(box, direction) : box.busyCycles(times(lines(box, direction), QUEUE_CYCLES[direction]));
  const { clock, imc } = freeRunningMasks;
  return [
    subEvent(box.cycles, (umask) => umask === clock),
    ...(['read', 'write'] as const).map((direction) => subEvent(of(direction), (umask) => umask === imc[direction])),
  ];
}

/** The extended mask has a bit for each channel, and the unit mask one for each kind of request and one for all kinds. */
function toChannels(box: ServerBox, direction: Direction, kinds: number): SubEvent[] {
  return CHANNELS.map((channel) => {
    const { unit, config } = present(box.members.find(({ mask }) => mask === `CH${channel}_ALL`));
    const bit = extendedMask({ unit, control: config, filter: 0n });
    return {
      flow: () => lines(box, direction, SIDES, [channel]),
      matches: (selector) => (selector.umask & kinds) !== 0 && (extendedMask(selector) & bit) !== 0n,
    };
  });
}

/** Selects by the whole encoding of each channel's mask, which differs between the parts. */
const byChannel = (box: ServerBox, flowOf: (channel: number) => Flow): SubEvent[] =>
  box.members.flatMap(({ mask, config, unit }) => {
    const channel = CHANNELS.find((each) => mask === `CH${each}`);
    const bits = unit.control.fields.event.write(config, 0);
    return channel === undefined
      ? []
      : { flow: () => flowOf(channel), matches: ({ control }) => (control & bits) === bits };
  });

const trackerEvents = (name: string, direction: Direction): BoxTable => ({
  [`${name}_INSERTS`]: (box) => byChannel(box, (channel) => lines(box, direction, SIDES, [channel])),
  [`${name}_OCCUPANCY`]: (box) =>
    byChannel(box, (channel) => times(lines(box, direction, SIDES, [channel]), TRACKER_CYCLES[direction])),
});

/** Splits the socket's own reads by whether the directory makes the home agent snoop. */
const localReads = (box: ServerBox): [snooped: Flow, direct: Flow] =>
  lines(box, 'read', ['local']).split(box.socket.remoteShare);

const ANY_STATE = 0x01;

export const m2mEvents: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  CMS_CLOCKTICKS: ({ cycles }) => cycles,
  IMC_READS: (box) => toChannels(box, 'read', 0x01 | 0x04),
  IMC_WRITES: (box) => toChannels(box, 'write', 0x01 | 0x10),
  DIRECTORY_LOOKUP(box) {
    const [snooped, direct] = localReads(box);
    return [
      selectedByAnyBit(ANY_STATE | 0x02, direct.plus(lines(box, 'read', ['remote']))),
      selectedByAnyBit(ANY_STATE | 0x04),
      selectedByAnyBit(ANY_STATE | 0x08, snooped),
    ];
  },
  // A remote read moves a line from directory state I to A. A write-back, or a snoop that misses, moves it back.
  DIRECTORY_UPDATE(box) {
    const isHit = (selector: Parameters<SubEvent['matches']>[0]): boolean =>
      ((extendedMask(selector) || 1n) & 1n) !== 0n;
    const update = (bit: number, flow: Flow): SubEvent => ({
      flow: () => flow,
      matches: (selector) => (selector.umask & (ANY_STATE | bit)) !== 0 && isHit(selector),
    });
    return [
      update(0x04, lines(box, 'read', ['remote'])),
      update(0x20, lines(box, 'write', ['remote']).plus(localReads(box)[0])),
    ];
  },
  RxC_AD_INSERTS: (box) => lines(box, 'read'),
  ...trackerEvents('TRACKER', 'read'),
  ...trackerEvents('WR_TRACKER', 'write'),
};
