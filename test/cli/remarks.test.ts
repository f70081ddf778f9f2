import { pmulab } from '../support/cli';

const stat = (options, workload) => pmulab(`stat ${options} --workload`, workload);
const remarks = (options, workload) => stat(`-j ${options}`, workload).json.map(({ remark }) => remark);
const starting = (text) => expect.stringMatching(new RegExp(`^${text}`));

describe('a 0 that measures nothing', () => {
  test.each([
    ['zen5 -e ls_smi_rx', 'stream', 'not driven: nothing in the workload causes this event'],
    ['zen5 -e ls_smi_rx:c=1', 'stream', 'not driven: nothing in the workload'],
    ['zen5 -e r0ee', 'mixed', 'no such event'],
    ['skylake -e r80c0', 'mixed', 'no such event'],
    ['skylake-sp -e uncore_cha/event=0x7f,umask=1/', 'mixed', 'no such event'],
    ['zen5 -e cycles:k', 'mixed', 'not driven: the workload never runs in the ring'],
    ['zen5 -C 1 -e cycles', '{cpus: 0}', 'not driven: the workload never runs on the CPUs'],
    ['skylake-sp -e UNC_M_RD_CAS_RANK5.ALLBANKS', 'mixed', 'not driven: a memory channel has only two ranks'],
    ['zen5 -e remote_socket_read_data_beats_dram_0', 'mixed', 'not driven: the machine has no such socket'],
    ['ivybridge-e -e node-load-misses', 'mixed', 'not driven: the machine has no other socket'],
  ])('on %s under %s has a remark', (options, workload, remark) => {
    expect(remarks(`--machine ${options}`, workload)).toEqual([starting(remark)]);
  });

  test('has none if the event happens, but not yet or not often enough', () => {
    const later = '{phases: [{duration: 2s}, {duration: 1s, events: {ls_smi_rx: 1}}]}';
    const { json } = stat('-j --machine zen5 -e ls_smi_rx,instructions:c=9', later);
    expect(json.map((line) => [line['counter-value'], line.remark])).toEqual([0, 0].map(() => ['0', undefined]));
  });

  test('has one in a metric too', () => {
    expect(remarks('--machine zen5 -M gflops', '{ipc: 1}').at(-1)).toEqual(starting('not driven'));
  });

  test('is marked in the table, and explained below it', () => {
    const { out, status } = stat('--machine zen5 -C 0 -e cycles,ls_smi_rx', 'stream');
    expect(out.filter((line) => line.includes('not driven'))).toEqual([
      expect.stringMatching(/ 0 +0 +ls_smi_rx +\(not driven\)$/),
      starting('  ls_smi_rx: not driven: '),
    ]);
    expect(status).toBe(0);
  });

  test("leaves perf's CSV columns as they are", () => {
    const { out, err } = stat('-x, --machine zen5 -C 0 -e ls_smi_rx', 'stream');
    expect(out).toEqual(['0,,ls_smi_rx,1000000000,100.00,,']);
    expect(err).toEqual([starting('pmulab: ls_smi_rx: not driven: ')]);
  });
});

describe('a workload that exceeds a peak', () => {
  const reading = (bandwidth, more = '') => `{memory: {read: ${bandwidth}}${more}}`;

  test('still runs, and gives its bandwidth but no utilization', () => {
    const { json, status } = stat(
      '-j --machine zen5 -M umc_data_bus_utilization,memory_bandwidth_read',
      reading('1TB/s'),
    );
    const [utilization, bandwidth] = json.filter(({ metric }) => metric);
    const exceeds = 'the workload exceeds the peak of the memory channels';
    expect(utilization).toMatchObject({ 'metric-value': '<not counted>', reason: exceeds });
    expect(bandwidth).toMatchObject({ 'metric-value': 1_000_000, remark: `over peak: ${exceeds}` });
    expect(status).toBe(0);
  });

  test('gives a utilization up to the peak, and none above it', () => {
    // One channel of DDR5-6000 moves 48 GB/s.
    const utilization = (bandwidth) =>
      stat('-j --machine {"extends":"zen5","umcs":1} -M umc_data_bus_utilization', reading(bandwidth)).json.at(-1);
    expect(['48GB/s', '48.01GB/s'].map((each) => utilization(each)['metric-value'])).toEqual([100, '<not counted>']);
  });

  test('has no percentage above 100 from rates that contradict each other', () => {
    const retiring = (rate) =>
      stat('-j --machine zen5 -C 0 -M retiring', `{events: {ex_ret_ops: ${rate}}}`).json.at(-1);
    expect([8, 9].map((rate) => retiring(rate)['metric-value'])).toEqual([100, '<not counted>']);
  });

  test('is judged interval by interval', () => {
    const workload = '{phases: [{duration: 1s, memory: {read: 57.6GB/s}}, {duration: 1s, memory: {read: 1TB/s}}]}';
    const { json } = stat('-j --machine zen5 -I 1000 --duration 3s -M umc_data_bus_utilization', workload);
    const values = json.filter(({ metric }) => metric).map((line) => line['metric-value']);
    expect(values).toEqual([expect.closeTo(10), '<not counted>', expect.closeTo(10)]);
  });

  test.each([
    ['skylake -e DRAM_DATA_READS', reading('39GB/s'), 'memory channels'],
    ['skylake-sp -e UNC_M_CAS_COUNT.RD', reading('231GB/s'), 'memory channels'],
    ['skylake-sp -e UNC_UPI_TxL_FLITS.ALL_DATA', reading('200GB/s', ', numa: {remote: 90%}'), 'UPI links'],
    ['skylake-sp -e UNC_I_FAF_INSERTS', '{io: {read: 500GB/s}}', 'I/O stacks'],
    ['skylake-sp -e UNC_CHA_TOR_INSERTS.IA', reading('20TB/s'), 'CHAs'],
    ['zen5 -e local_socket_inbound_data_beats_cfi_0', reading('300GB/s'), "data fabric's interfaces"],
    ['zen5 -e umc_data_slot_clks.all', '{events: {umc_data_slot_clks.all: 3}}', 'memory channels'],
    ['skylake -e instructions', '{ipc: 9}', 'cores'],
  ])('is named on %s', (options, workload, peak) => {
    expect(remarks(`--machine ${options}`, workload)).toEqual([
      `over peak: the workload exceeds the peak of the ${peak}`,
    ]);
  });

  test.each(['mixed', 'stream', 'dgemm', 'pointer-chase', 'branchy'])('is not %s, on any unit', (workload) => {
    const lines = [
      'zen5 -e instructions,umc_cas_cmd.rd,l3_lookup_state.l3_miss,local_socket_inbound_data_beats_cfi_0',
      'skylake -e instructions,DRAM_DATA_READS,UNC_CBO_CACHE_LOOKUP.ANY_I',
      'skylake-sp -e UNC_M_CAS_COUNT.RD,UNC_UPI_TxL_FLITS.ALL_NULL,UNC_I_FAF_INSERTS,UNC_CHA_TOR_INSERTS.IA',
    ].flatMap((options) => remarks(`--machine ${options}`, workload));
    expect(lines.length).toBe(11);
    expect(lines.filter((remark) => remark?.startsWith('over peak'))).toEqual([]);
  });
});
