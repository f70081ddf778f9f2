import { lazy, present, range } from '../../../base/collections';
import { Ratio } from '../../../base/ratio';
import { l3FilterOf } from '../../../pmu/amd/uncore';
import type { Cpu } from '../../../pmu/topology';
import type { Box } from '../../../pmu/unit';
import { Flow } from '../../signals/flow';
import { hasBits, type SubEvent, subEvent } from '../../signals/sub-event';
import type { Activity } from '../../signals/activity';
import { beyondL3, type Supplier } from '../../signals/cache-accesses';
import { percent, unevenPart } from '../../signals/shares';

const SAMPLED_SHARE = Ratio.of(1, 8);
const FILL_LATENCY_SCALE = Ratio.of(1, 16);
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
  if (name === 'l3_request_g1') return [[0x80, (cpu) => lines(cpu, ['l3', ...beyondL3])]];
  // Zen 2 and 3 divide misses by the kind of request. All of the model's are of the first kind.
  if (name === 'l3_comb_clstr_state' || name === 'xi_ccx_sdp_req1') return [[0x01, (cpu) => lines(cpu, beyondL3)]];
  if (name === 'xi_sys_fill_latency') {
    const waited = (cpu: Cpu): Flow[] => beyondL3.map((from) => activity.occupancy(lines(cpu, [from]), from, 'core'));
    return [[0, (cpu) => Flow.sum(waited(cpu)).times(FILL_LATENCY_SCALE)]];
  }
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
export function l3SubEvents(activity: Activity, { home, unit }: Box, name: string): SubEvent[] {
  const filter = l3FilterOf(unit);
  const members = activity.spec.cpus.filter(
    ({ socket, complex }) => socket === home.socket && complex === home.complex,
  );
  const firstCore = members[0]?.core ?? 0;
  return l3ThreadSubEvents(activity, name).flatMap(([maskBits, flowOf]) =>
    members.flatMap((cpu) => {
      const idle = !activity.isRunning(cpu);
      const all = lazy(() => (idle ? Flow.none : flowOf(cpu)));
      return range(filter.slices).map((source): SubEvent => ({
        idle,
        flow: () => unevenPart(all(), filter.slices, source),
        matches: ({ umask, control }) =>
          hasBits(maskBits)(umask) &&
          filter.selectsThread(control, cpu.core - firstCore, cpu.thread) &&
          filter.selectsSlice(control, source),
      }));
    }),
  );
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
