import { faultKinds } from '../../../sim/faults/kinds';
import { builtInNames } from '../../../base/input/fixtures';
import { loadMachineSpec } from '../../../machines/load-machine';
import { pmulab } from '../../support/cli';
import { faulty } from './support';

test('a list and a record, in any order and spelling, give the same faults', () => {
  const texts = (faults) => faulty('zen5', faults).faults.texts;
  const expected = ['dirty-start', 'fail-access=17', 'fail-access=3'];
  expect(texts(['fail-access=17', ' Dirty_Start ', 'fail-access=3', 'fail-access=17'])).toEqual(expected);
  expect(texts({ failAccess: [17, 3n], dirtyStart: true, lockdown: false })).toEqual(expected);
  expect(texts(['dirty-start,fail-access=17', 'fail-access=3'])).toEqual(expected);
});

test.each([
  [['lockdwn'], "unknown fault 'lockdwn'; did you mean 'lockdown'?"],
  [{ lockdwn: false }, "did you mean 'lockdown'?"],
  [['lockdown=1'], "the fault lockdown takes no value, and was given '1'"],
  [['fail-access='], 'the fault fail-access needs N'],
  [['fail-access=0'], "the fault fail-access: '0' is not a whole number from 1 up"],
  [['late-pmi=5'], "did you mean '5s'?"],
  [['late-pmi=1us', 'late-pmi=2us'], 'the fault late-pmi is given twice'],
  [['nmi-watchdog=1us'], '100us at least'],
  [['cpu-offline=x'], "the fault cpu-offline: 'x' is not CPU or CPU@TIME"],
  [['cpu-offline=99'], 'the fault cpu-offline: CPU 99'],
  [['dead-box=amd_umc_99'], "unknown box 'amd_umc_99'"],
  [['reserved-writes=ignore'], 'choose from fault, drop, latch'],
  [['allowlist=/no/such/file'], 'the fault allowlist: cannot read /no/such/file'],
  [['tfa-pmc3'], 'it does not apply to zen5, only to cascadelake, coffeelake, kabylake, skylake, skylake-sp'],
  ['lockdown', 'faults are a list'],
  [[3], 'not number'],
  [{ lockdown: {} }, 'is true, false or a value'],
])('%j is refused', (faults, message) => {
  expect(() => faulty('zen5', faults)).toThrow(
    expect.objectContaining({ name: 'InputError', message: expect.stringContaining(message) }),
  );
});

test.each(builtInNames('machine'))('all the faults of %s combine, and the seed decides what they do', (name) => {
  const faults = faultKinds.filter((kind) => kind.appliesTo(loadMachineSpec(name))).map((kind) => kind.name);
  const stateAfter = (seed, order) => {
    const machine = faulty(name, order, { seed });
    machine.advance('11s');
    return [machine.faults.texts, machine.snapshot()];
  };
  expect(stateAfter(1, faults)).toEqual(stateAfter(1, faults.toReversed()));
  expect(stateAfter(1, faults)).not.toEqual(stateAfter(2, faults));
});

test('list faults shows those of a machine', () => {
  const names = (more) => pmulab(`list faults -j ${more}`).json.map(({ name }) => name);
  expect(names('')).toEqual(expect.arrayContaining(['dirty-start', 'left-frozen', 'nmi-watchdog', 'ht-leak']));
  expect(names('--machine haswell')).toContain('ht-leak');
  expect(names('--machine haswell')).not.toContain('dead-box');
  expect(names('--machine zen5')).not.toContain('ht-leak');
});
