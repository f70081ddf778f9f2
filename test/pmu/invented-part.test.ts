// Each part here gets one register that no real part has. Nothing but its declaration says what its fields do.
import { join } from 'node:path';
import { createMachine } from '../../index';
import { field, layout } from '../../pmu/layout';
import { parts } from '../../pmu/parts';
import { buildReport } from '../../testbed/report/build-report';
import { markKinds } from '../../testbed/report/report-data';
import { pmulab, scratchFolder } from '../support/cli';

const invented = {
  name: 'INVENTED_CTL',
  address: 0x7777,
  layout: layout(
    {
      hold: field('Hold', 4, 'read-write', { does: 'freeze' }),
      run: field('Run', 5, 'read-write', { does: 'enable' }),
      zero: field('Zero', 6, 'write-only', { does: 'reset-count' }),
      wipe: field('Wipe', 7, 'write-only', { does: 'reset-control' }),
    },
    { reset: 0x20n },
  ),
};
const add = (name, where) => {
  const part = parts.find((each) => each.name === name);
  const [real, register] = [part.registers, { ...invented, ...where(part) }];
  part.registers = (counts) => [...real(counts), register];
};
const inCore = ({ core }) => ({ scope: 'thread', box: { unit: core, rank: 0 } });
add('zen5', inCore);
add('haswell', inCore);
add('skylake-sp', ({ uncore }) => ({ scope: 'socket', governs: uncore.globalControl.governs }));

const [RUN, HOLD, STOP, ZERO, WIPE] = [0x20, 0x30, 0x00, 0x60, 0xa0];
const save = scratchFolder();

// Each counts a clock: core cycles, or the PCU's clock ticks.
describe.each([
  { machine: 'zen5', control: 0xc0010200, count: 0xc0010201, select: 0x430076 },
  { machine: 'haswell', control: 0x186, count: 0xc1, select: 0x43003c },
  { machine: 'skylake-sp', control: 0x711, count: 0x717, select: 0x400000 },
])('on $machine', ({ machine, control, count, select }) => {
  const [start, wait, read] = [`wrmsr ${control} ${select}`, 'sleep 1us', `rdmsr ${count}`];
  const write = (value) => `wrmsr 0x7777 ${value}`;
  const script = (...lines) => save('run.sh', lines.join('\n'));
  const findings = (...lines) => pmulab(`check -j --machine ${machine} ${script(...lines)}`).json;

  function report(...lines) {
    const trace = join(save.folder, 'run.jsonl');
    pmulab(`run --machine ${machine} --trace ${trace} ${script(...lines)}`);
    return buildReport(trace, () => undefined);
  }

  test('the model stops, restarts and resets the counter', () => {
    const model = createMachine(machine);
    const after = (value) => {
      model.bus.writeMsr(0, 0x7777, value);
      model.advance('1us');
      return model.bus.readMsr(0, count);
    };
    model.bus.writeMsr(0, control, select);
    const step = after(RUN);
    expect(step).toBeGreaterThan(0n);
    expect([HOLD, RUN, STOP, RUN, ZERO, WIPE].map(after)).toEqual([step, 2n * step, 2n * step, 3n * step, step, step]);
    expect(model.bus.readMsr(0, control)).toBe(0n);
  });

  test.each([
    [HOLD, 'Hold is set in INVENTED_CTL'],
    [STOP, 'bit 5 of INVENTED_CTL is clear'],
  ])('check names the gate that keeps it from counting (%d)', (value, cause) => {
    expect(findings(write(value), start, wait, read)).toContainEqual(
      expect.objectContaining({ rule: 'enabled-but-frozen', message: expect.stringContaining(cause) }),
    );
    expect(findings(write(RUN), start, wait, read).map(({ rule }) => rule)).not.toContain('enabled-but-frozen');
  });

  test('check sees both resets', () => {
    const rules = (...lines) => findings(...lines).map(({ rule }) => rule);
    expect(rules(start, write(WIPE), wait, read)).toContain('reset-wipes-controls');
    expect(rules(start, wait, write(ZERO), wait, read)).toContain('counter-written-while-measuring');
  });

  test('the report marks the freezes, and ends the counter at the reset', () => {
    const { tables } = report(
      start,
      ...[HOLD, RUN, STOP, RUN, WIPE].flatMap((value) => [wait, write(value)]),
      wait,
      read,
    );
    const { marks, periods, accesses } = tables;
    expect(Array.from(marks.at, (at, index) => [markKinds[marks.kind[index]], accesses.time[at]])).toEqual([
      ['freeze', 1000],
      ['unfreeze', 2000],
      ['freeze', 3000],
      ['unfreeze', 4000],
    ]);
    expect(Array.from(periods.to, (at) => accesses.time[at])).toEqual([5000]);
  });

  test('the report takes a reset count to be 0', () => {
    const { before, value } = report(start, wait, read, write(ZERO), wait, read).tables.accesses;
    expect(value[1]).toBeGreaterThan(0n);
    expect(before[3]).toBe(0n);
  });
});
