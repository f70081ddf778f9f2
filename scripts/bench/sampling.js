const { execFileSync } = require('node:child_process');
const { chmodSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { nodeNs, paired } = require('./timing');

/** perf record takes longer to start than perf stat, whatever it samples, so there is a short run and a long one. */
function perfRecord({ command, folder }) {
  chmodSync(folder, 0o777);
  const [input, numbers] = [join(folder, 'numbers'), execFileSync('seq', ['3000000'], { maxBuffer: 2 ** 25 })];
  const perf = (...options) =>
    nodeNs([command, 'exec', '--machine', 'skylake', '--', 'perf', ...options, 'gzip', '-kf', input]);
  return [3, 15].map((megabytes) => {
    writeFileSync(input, numbers.subarray(0, megabytes * 1e6));
    const times = paired(
      () => perf('record', '-o', join(folder, 'perf.data')),
      () => perf('stat'),
      3,
    );
    return { name: `perf record of gzip of ${megabytes} MB, against perf stat`, target: 1.25, unit: '×', ...times };
  });
}

module.exports = { perfRecord };
