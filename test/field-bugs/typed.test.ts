// What users typed into other tools, and what they should have got.
import { spawnSync } from 'node:child_process';
import { pmulab } from '../support/cli';
import { builtCommand } from '../support/exec';

const encoded = (machine, event) => pmulab(`encode -j --machine ${machine}`, event).json[0];

test('a misspelt event is an error with the nearest name, and no count', () => {
  const { status, out, err } = pmulab('stat --machine haswell -e MEM_LOAD_UOPS_RETIRED_L1_HITS');
  expect([status, out]).toEqual([2, []]);
  expect(err.join()).toMatch(/MEM_LOAD_UOPS_RETIRED.L1_HIT'/);
});

test("LIKWID's spelling gets the event's name here", () => {
  expect(encoded('skylake', 'INSTR_RETIRED_ANY')).toMatchObject({
    error: expect.stringContaining("did you mean 'INST_RETIRED.ANY'"),
  });
});

test('a unit with no number means every box', () => {
  const { json } = pmulab('stat -j --machine skylake --duration 1ms --per-box -e uncore_cbox/event=0x0/');
  expect(json).toHaveLength(4);
});

test('an offcore event in words gets its extra register', () => {
  const event = encoded('skylake', 'OFFCORE_RESPONSE:request=DEMAND_RFO:response=L3_MISS.ANY_SNOOP');
  expect(event.config).toBe('0x1b7');
  // Request bit 1, and every snoop result in bits 37:31.
  expect(BigInt(event.config1) & 0x3f_8000_ffffn).toBe(0x3f_8000_0002n);
});

test("a command's own options are left to it", () => {
  const words = 'stat --machine skylake -e cycles echo -e -j --machine'.split(' ');
  const { status, stdout } = spawnSync(process.execPath, [builtCommand, ...words], { encoding: 'utf8' });
  expect([status, stdout]).toEqual([0, '-j --machine\n']);
});

test('a per-socket metric asked for on four cores is one value, with its scope', () => {
  const { json } = pmulab('stat -j --machine skylake-sp --duration 1ms -C 0-3 --per-core -M memory_bandwidth_read');
  const values = json.filter((line) => line.metric);
  expect(values).toHaveLength(1);
  expect(values[0]).toMatchObject({ scope: 'socket' });
  expect(values[0]['metric-value']).toBeGreaterThan(0);
});
