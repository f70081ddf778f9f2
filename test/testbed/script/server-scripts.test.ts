import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pmulab, root, scratchFolder } from '../../support/cli';

const save = scratchFolder();
const pathOf = (name) => join(root, 'fixtures/scripts', `skylake-sp-${name}.sh`);

// The uncore runs at 2.4 GHz, the memory at 1.2 GHz and the links at 1.3 GHz.
const events = {
  'UNC_CHA_TOR_INSERTS.IA_MISS_DRD': '1/100',
  'UNC_CHA_TOR_INSERTS.IA_MISS_RFO': '1/50',
  'UNC_M_CAS_COUNT.RD': '1/2',
  'UNC_UPI_TxL_FLITS.ALL_DATA': '10/13',
};
const workload = save('workload.json', JSON.stringify({ events }));
const run = (path) => pmulab(`run --machine skylake-sp --workload ${workload} ${path}`);

test('polling gives ten seconds of each event, and nothing of the frozen second', () => {
  // 6,000,000,000 reads are 0x165a0bc00.
  const out = ['5d3a1700', '20428086', '24000000000', '240000000', '65a0bc00', '00000001'];
  expect(run(pathOf('polling'))).toMatchObject({ status: 0, err: [], out });
});

test('a unit freeze lets one millisecond in three through', () => {
  const out = ['204d8086', '00000000', '00249f00', '00000000'];
  expect(run(pathOf('unit-freeze'))).toMatchObject({ status: 0, err: [], out });
});

test('sampling freezes the socket after a million flits, which take a millisecond, and does so again', () => {
  const out = ['20588086', 'pmi cpu=2', '20000000000', '00000002', '2400000', 'pmi cpu=2', '2400000'];
  expect(run(pathOf('sampling'))).toMatchObject({ status: 0, err: [], out });
});

test('the command at the top of the sampling script takes both interrupts', () => {
  const { out } = pmulab(`run --machine skylake-sp ${pathOf('sampling')}`);
  expect(out.filter((line) => line.startsWith('pmi'))).toEqual(['pmi cpu=2', 'pmi cpu=2']);
});

test.each(['polling', 'unit-freeze', 'sampling'])('the %s script leaves the socket running and clear', (name) => {
  const probe = 'wrmsr 0x704 0; wrmsr 0x703 0x400000; sleep 0.001; rdmsr -u 0x704; rdmsr 0x701; rdmsr 0x700';
  const { out } = run(save('probed.sh', readFileSync(pathOf(name), 'utf8') + probe));
  expect(out.slice(-3)).toEqual(['2400000', '0', '0']);
});

test("the manual's own address for the M3UPI is refused", () => {
  const printed = readFileSync(pathOf('unit-freeze'), 'utf8').replaceAll('5d:12.1', '5d:12.0');
  const { status, out } = run(save('printed.sh', printed));
  expect([status, out[0]]).toEqual([1, '204c8086']);
});
