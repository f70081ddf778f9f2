import { pmulabDriver, verifyDriver } from '../../../testbed';
import { pmulab } from '../../support/cli';

const seed = Number(process.env.PMULAB_SEED ?? 1);

test('our driver satisfies every property, on every machine and under every common fault', () => {
  const { failure, passed, counted, estimated, machines, faults } = verifyDriver(pmulabDriver, { runs: 260, seed });
  expect(failure && `case ${failure.case}: ${failure.message}\n${failure.script}`).toBeUndefined();
  const namesIn = (list) => pmulab(`list ${list} -j`).json.map(({ name }) => name);
  expect(Object.keys(machines).sort()).toEqual(namesIn('machines').sort());
  expect(Object.keys(faults).length).toBeGreaterThan(15);
  // A pass that rested on refusals would mean little.
  expect([counted > passed / 2, estimated > 0]).toEqual([true, true]);
});
