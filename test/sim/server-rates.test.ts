import { catalogOf } from '../../events/catalogs';
import { parts } from '../../pmu/parts';
import { run, server } from './server-support';

const part = parts.find(({ name }) => name === 'skylake-sp');
const events = catalogOf(part).events.filter(({ unit }) => /^(uncore|cstate)_/.test(unit.name));
const tiny = server({ cores: 1, smt: false, channels: 1, links: 1 });

// The boxes of that machine, and their cycles in 10 µs.
const BOXES = { uncore_iio: 8, uncore_irp: 8, uncore_iio_free_running: 8, uncore_m2m: 4 };
const CYCLES = { uncore: 24_000, memory: 12_000, link: 13_000, tsc: 21_000 };
const RATE = 0.0137;
const due = ({ unit }) => (BOXES[unit.name] ?? 2) * Math.floor(RATE * CYCLES[unit.clock]);

/** Events of different codes cannot interfere, so one workload gives a rate to one event of every code. */
const rounds = [];
const taken = new Map();
for (const event of events.filter(({ name }) => !name.endsWith('COUNTER0_OCCUPANCY'))) {
  const key = `${event.unit.name}/${event.code}`;
  const round = taken.get(key) ?? 0;
  taken.set(key, round + 1);
  (rounds[round] ??= []).push(event);
}

test.each([
  ['an idle machine', { cpus: 'none' }],
  ['mixed', { extends: 'mixed' }],
])('every event can be given a rate, on top of %s', (_, base) => {
  expect(rounds.flat().length).toBeGreaterThan(2000);
  const wrong = rounds.flatMap((round) => {
    const count = run({ ...base, events: Object.fromEntries(round.map(({ name }) => [name, RATE])) }, tiny, '10us');
    return round.filter((event) => count(event.name) !== due(event)).map(({ name }) => name);
  });
  expect(wrong).toEqual([]);
});

const under = (family, masks) => masks.split(' ').map((mask) => `${family}.${mask}`);

// Each line is a set of events that no single occurrence can be in two of, by the manual's descriptions.
const disjoint = [
  under('UNC_CHA_TOR_INSERTS', 'IA_HIT IA_MISS IO_HIT IO_MISS IPQ_HIT IPQ_MISS RRQ_HIT RRQ_MISS WBQ_HIT WBQ_MISS'),
  under('UNC_CHA_TOR_OCCUPANCY', 'IA_HIT_DRD IA_HIT_RFO IA_MISS_DRD IA_MISS_CRD IA_MISS_LlcPrefRFO IO_MISS_ITOM EVICT'),
  under('UNC_CHA_LLC_LOOKUP', 'DATA_READ WRITE REMOTE_SNOOP'),
  under('UNC_CHA_LLC_VICTIMS', 'LOCAL_M LOCAL_F REMOTE_M REMOTE_E TOTAL_S'),
  under('UNC_CHA_CORE_SNP', 'EXT_ONE CORE_ONE ANY_GTONE EVICT_REMOTE'),
  under('UNC_CHA_SNOOPS_SENT', 'BCST_LOCAL DIRECT_LOCAL REMOTE'),
  under('UNC_M_CAS_COUNT', 'RD_REG RD_UNDERFILL WR_WMM WR_RMM'),
  under('UNC_M_RD_CAS_RANK0', 'BANK0 BANK1 BANK2 BANK3 BANK15 BANKG1 BANKG2'),
  under('UNC_M_WR_CAS_RANK5', 'BANK0 BANK1 BANK3 BANKG3'),
  under('UNC_M2M_DIRECTORY_UPDATE', 'I2S I2A A2I'),
  under('UNC_M2M_TxC_AK_CYCLES_FULL', 'CMS0 RDCRD0 RDCRD1 WRCRD0 WRCRD1'),
  under('UNC_IIO_DATA_REQ_OF_CPU', 'MEM_READ.PART0 MEM_READ.PART1 MEM_READ.VTD0 MEM_WRITE.PART0 MSG.PART2 MSG.PART3'),
  under('UNC_IIO_TXN_REQ_BY_CPU', 'CFG_READ.PART0 CFG_READ.PART1 IO_WRITE.VTD1 MEM_WRITE_ANY'),
  under('UNC_IIO_COMP_BUF_INSERTS', 'CMPD.PART0 CMPD.PART1 PORT2'),
  under('UNC_IIO_FREE_RUNNING_BW_IN', 'PORT0 PORT1 PORT3'),
  under('UNC_I_SNOOP_RESP', 'ALL_MISS ALL_HIT_I ALL_HIT_M'),
  under('UNC_UPI_TxL_FLITS', 'ALL_DATA ALL_NULL IDLE NON_DATA'),
  under('UNC_UPI_RxL_BASIC_HDR_MATCH', 'REQ SNP RSP_DATA WB NCB NCS RSPI RSPCNFLT'),
  under('UNC_P_POWER_STATE_OCCUPANCY', 'CORES_C0 CORES_C3 CORES_C6'),
];

describe.each([
  ['an idle machine', { cpus: 'none' }],
  ['mixed', { extends: 'mixed' }],
])('on top of %s', (_, base) => {
  const before = run(base, tiny, '10us');
  const longest = Math.max(...disjoint.map((set) => set.length));

  test.each([...Array(longest).keys()])('a rate for member %d of each set leaves the others as they were', (member) => {
    const sets = disjoint.filter((set) => member < set.length);
    const after = run({ ...base, events: Object.fromEntries(sets.map((set) => [set[member], RATE])) }, tiny, '10us');
    const others = sets.flatMap((set) => set.toSpliced(member, 1));
    expect(others.map((name) => [name, after(name)])).toEqual(others.map((name) => [name, before(name)]));
  });
});
