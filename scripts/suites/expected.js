// The tables of docs/suites.md are the only list of the tests that do not pass.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');

const ROW = /^\| (perf|papi) +\|(.*?)\| (both|skylake|zen5) +\| (skip|fail) +\|/gm;

const rows = [...readFileSync(join(__dirname, '../../docs/suites.md'), 'utf8').matchAll(ROW)].flatMap(
  ([, suite, names, machine, result]) =>
    [...names.matchAll(/`(.*?)`/g)].map(([, name]) => ({ suite, name, machine, result })),
);

const expectedResult = (suite, machine, name) =>
  rows.find((row) => row.suite === suite && row.name === name && [machine, 'both'].includes(row.machine))?.result ??
  'pass';

module.exports = { expectedResult };
