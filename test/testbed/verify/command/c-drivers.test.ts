// With PMULAB_RUNS set, the right drivers get that many cases, and each wrong one meets every fault.
import { execTest, openFolder } from '../../../support/exec';
import { campaigns, driverCommand, mistakes } from './c-drivers';
import { report } from './support';

const folder = openFolder();
const { PMULAB_SEED: seed = 1, PMULAB_RUNS: runs } = process.env;

execTest().each(Object.keys(campaigns))('fixtures/drivers/%s.c passes, and counts in most cases', (name) => {
  const result = report(`${campaigns[name]} --seed ${seed} --runs ${runs ?? 30}`, driverCommand(folder, name));
  expect(result).toMatchObject({ result: 'passed' });
  expect(result.counted).toBeGreaterThan(result.declined);
  expect(Object.keys(result.faults).length).toBeGreaterThanOrEqual(16);
});

execTest().each(Object.entries(mistakes))('%s is found within 50 cases, and shrunk', (name, mistake) => {
  const { driver, edits, needs = [], mayNeed = [], says } = mistake;
  const faults = runs ? '' : ` --only-faults ${[...needs, ...mayNeed, 'stray-status'].join()}`;
  const command = driverCommand(folder, driver, edits, name.replace(/\W+/g, '-'));
  const result = report(`${campaigns[driver]} --seed ${seed} --runs 50${faults}`, command);
  if (runs) console.log(name, seed, result.case, result.property, result.scenario?.faults);
  expect(result).toMatchObject({ result: 'failed', message: expect.stringMatching(says) });
  const { request, faults: left } = result.scenario;
  expect(request.cpus).toHaveLength(1);
  expect(left.filter((fault) => ![...needs, ...mayNeed].includes(fault.split('=')[0]))).toEqual([]);
  expect(left.length).toBeGreaterThanOrEqual(Math.min(needs.length, 1));
});

execTest()('interrupt bits that an earlier run left in idle counters do not explain a freeze', () => {
  const options = '--workload mixed --fault dirty-start --fault lost-enable=1ms --max-duration 1s --case 1';
  const result = report(`${campaigns['skylake-sp-imc']} ${options}`, driverCommand(folder, 'skylake-sp-imc'));
  expect(result).toMatchObject({ result: 'passed', declined: 1 });
});

execTest()('a count may begin when a freeze is lifted, after the counter was enabled', () => {
  const options = '--workload mixed --fault left-frozen --fault access-time=2us --max-duration 1s --case 1';
  expect(report(`${campaigns['zen5-core']} ${options}`, driverCommand(folder, 'zen5-core'))).toMatchObject({
    counted: 1,
  });
});
