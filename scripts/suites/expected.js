// The tables of docs/suites.md are the only list of the tests that do not pass.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');

const ROW = /^\| (perf|papi) +\|(.*?)\| (both|skylake|zen5|boot) +\| (skip|fail) +\|(.*)/gm;

const rows = [...readFileSync(join(__dirname, '../../docs/suites.md'), 'utf8').matchAll(ROW)].flatMap(
  ([, suite, names, machine, result, cause]) =>
    [...names.matchAll(/`(.*?)`/g)].map(([, name]) => ({ suite, name, machine, result, cause })),
);

const places = (machine) => (machine === 'boot' ? [machine] : [machine, 'both']);

const expectedResult = (suite, machine, name) =>
  rows.find((row) => row.suite === suite && row.name === name && places(machine).includes(row.machine))?.result ??
  'pass';

/** Whether `exec` cannot serve a test, or one of its subtests, and `boot` can. */
const needsKernel = ({ suite, name, subtests = [] }) =>
  rows.some(
    (row) =>
      row.suite === suite &&
      [name, ...subtests].includes(row.name) &&
      /needs? (tracepoints|breakpoints|`ptrace`)/.test(row.cause),
  );

module.exports = { expectedResult, needsKernel };
