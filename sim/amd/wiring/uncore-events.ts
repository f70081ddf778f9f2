import { lazy, present, range } from '../../../base/collections';
import { Ratio } from '../../../base/ratio';
import { l3Control } from '../../../pmu/amd/uncore';
import type { Cpu } from '../../../pmu/topology';
import type { Box } from '../../../pmu/unit';
import { Flow } from '../../signals/flow';
import { hasBits, type SubEvent, subEvent } from '../../signals/sub-event';
import type { Activity } from '../../signals/activity';
import { beyondL3, type Supplier } from '../../signals/cache-accesses';
import type { Direction, Side, TrafficKind } from '../../signals/memory-traffic';
import { percent, unevenPart } from '../../signals/shares';

const L3_SOURCES = 8;
const SAMPLED_SHARE = Ratio.of(1, 8);
const LATENCY_STEP_NS = Ratio.of(10);
/** Indexed by the bit of the latency events' unit mask. The last two bits are for extension memory. */
const LATENCY_SUPPLIERS = ['nearMemory', 'farMemory', 'nearCache', 'farCache', undefined, undefined] as const;

type ThreadSubEvent = readonly [maskBits: number, flow: (cpu: Cpu) => Flow];

function l3ThreadSubEvents(activity: Activity, name: string): ThreadSubEvent[] {
  const lines = (cpu: Cpu, from: readonly Supplier[]): Flow => activity.accesses(cpu).lines(from);
  if (name === 'l3_lookup_state')
    return [
      [0x01, (cpu) => lines(cpu, beyondL3)],
      [0xfe, (cpu) => lines(cpu, ['l3'])],
    ];
  return LATENCY_SUPPLIERS.map((supplier, bit) => [
    1 << bit,
    (cpu) => {
      if (!supplier) return Flow.none;
      const sampled = lines(cpu, [supplier]).times(SAMPLED_SHARE);
      return name === 'l3_xi_sampled_latency'
        ? sampled.times(activity.latencyNs(supplier).div(LATENCY_STEP_NS))
        : sampled;
    },
  ]);
}

/** One sub-event for each combination of a kind of request, a thread of the complex and an L3 slice. */
export function l3SubEvents(activity: Activity, home: Cpu, name: string): SubEvent[] {
  const { coreid, enallcores, sliceid, enallslices, threadmask } = l3Control.fields;
  const members = activity.spec.cpus.filter(
    ({ socket, complex }) => socket === home.socket && complex === home.complex,
  );
  const firstCore = members[0]?.core ?? 0;
  return l3ThreadSubEvents(activity, name).flatMap(([maskBits, flowOf]) =>
    members.flatMap((cpu) => {
      const idle = !activity.isRunning(cpu);
      const all = lazy(() => (idle ? Flow.none : flowOf(cpu)));
      return range(L3_SOURCES).map((source): SubEvent => ({
        idle,
        flow: () => unevenPart(all(), L3_SOURCES, source),
        matches: ({ umask, control }) =>
          hasBits(maskBits)(umask) &&
          hasBits(1 << cpu.thread)(threadmask.read(control)) &&
          (enallcores.isSet(control) || coreid.read(control) === cpu.core - firstCore) &&
          (enallslices.isSet(control) || sliceid.read(control) === source),
      }));
    }),
  );
}

const CHANNELS_WITHOUT_UMCS = range(12);
const ROOT_COMPLEXES = 8;
const SOCKET_LINKS = 6;
const [LOCAL, REMOTE] = [0x400, 0x800];

/** Unit mask bit 0 selects writes instead of reads. Bits 10 and 11 select the local and the remote socket. */
function beatSubEvents(flowOf: (direction: Direction, side: Side) => Flow): SubEvent[] {
  return (['read', 'write'] as const).flatMap((direction, writeBit) =>
    (['local', 'remote'] as const).map((side) =>
      subEvent(
        flowOf(direction, side),
        (umask) => (umask & 1) === writeBit && hasBits(0x3fe | (side === 'local' ? LOCAL : REMOTE))(umask),
      ),
    ),
  );
}

export function fabricSubEvents({ spec, traffic }: Activity, { home: { socket } }: Box, code: number): SubEvent[] {
  const { umcIds = [] } = spec;
  // An event code holds the number of a fabric block, above six bits for the kind of data beat.
  const [block, kind] = [code >> 6, code & 0x3f];
  if (kind === 0x1f && block < 0x10) {
    const channels = umcIds.length > 0 ? umcIds : CHANNELS_WITHOUT_UMCS;
    const rank = channels.indexOf(block);
    return beatSubEvents((direction, side) =>
      rank < 0
        ? side === 'local'
          ? traffic.ofAbsent
          : Flow.none
        : traffic.ofChannel(socket, rank, channels.length, direction, side),
    );
  }
  if ((kind === 0x1e || kind === 0x1f) && block >= 0x10 && block < 0x18) {
    const complex = block - 0x10 + (kind === 0x1f ? 8 : 0);
    const [near, far] = [['near'], ['far']] as const;
    return beatSubEvents((direction, side) => {
      const distances = traffic.crossesSockets
        ? { local: near, remote: far }[side]
        : { local: [...near, ...far], remote: [] }[side];
      const kinds: TrafficKind[] = direction === 'read' ? ['read', 'snoop'] : ['write'];
      const lines = Flow.sum(
        kinds.flatMap((each) => distances.map((distance) => traffic.ofComplex(socket, complex, each, distance))),
      );
      // A data beat towards the cores carries half a cache line.
      return direction === 'read' ? lines.times(Ratio.of(2)) : lines;
    });
  }
  if (kind === 0x1f && block >= 0x20 && block < 0x20 + ROOT_COMPLEXES) {
    return beatSubEvents((direction, side) => {
      const kind = direction === 'read' ? 'ioRead' : 'ioWrite';
      const lines = side === 'local' ? traffic.staying(socket, kind) : traffic.leaving(socket, kind);
      return unevenPart(lines, ROOT_COMPLEXES, block - 0x20);
    });
  }
  if (kind === 0x1f && block >= 0x35 && block < 0x35 + SOCKET_LINKS) {
    const [received, sent] = traffic.acrossLinks(socket).map((lines) => unevenPart(lines, SOCKET_LINKS, block - 0x35));
    return [
      subEvent(received ?? Flow.none, (umask) => umask === 0xf3f),
      subEvent(sent ?? Flow.none, (umask) => umask === 0xf3e),
    ];
  }
  return [];
}

/** Events per CAS command. A 64-byte burst occupies one of the two 32-bit subchannels for eight clocks. */
const PER_CAS: Readonly<Record<string, Ratio>> = {
  umc_cas_cmd: Ratio.one,
  umc_act_cmd: percent(30),
  umc_pchg_cmd: percent(20),
  umc_data_slot_clks: Ratio.of(8),
};

export function umcSubEvents({ spec, traffic, clocks }: Activity, { home, rank }: Box, name: string): SubEvent[] {
  const factor = PER_CAS[name];
  if (!factor) return [subEvent(clocks.memory)];
  return (['read', 'write'] as const).map((direction, index) => {
    const lines = (['local', 'remote'] as const).map((side) =>
      traffic.ofChannel(home.socket, rank, present(spec.umcIds).length, direction, side),
    );
    return subEvent(Flow.sum(lines).times(factor), (rdWrMask) => rdWrMask === 0 || rdWrMask === index + 1);
  });
}
