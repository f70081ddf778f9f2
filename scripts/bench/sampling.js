const { execFileSync } = require('node:child_process');
const { chmodSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { nodeNs, paired } = require('./timing');

function perfRecord({ command, folder }) {
  chmodSync(folder, 0o777);
  const input = join(folder, 'numbers');
  writeFileSync(input, execFileSync('seq', ['1000000'], { maxBuffer: 2 ** 24 }).subarray(0, 3e6));
  const perf =
    (...options) =>
    () =>
      nodeNs([command, 'exec', '--machine', 'skylake', '--', 'perf', ...options, 'gzip', '-kf', input]);
  const times = paired(perf('record', '-o', join(folder, 'perf.data')), perf('stat'), 5);
  return [{ name: 'perf record of gzip of 3 MB, against perf stat', target: 1.25, unit: '×', ...times }];
}

module.exports = { perfRecord };
