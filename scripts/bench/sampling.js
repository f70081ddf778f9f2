// What sampling adds to counting, for the same program on the engine.
const { execFileSync } = require('node:child_process');
const { chmodSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { baselineNs, nodeNs, paired } = require('./timing');

/** gzip takes about 0.4 s and 1.35 s of simulated time for these. perf's own start weighs heavily on the first. */
const MEGABYTES = [8, 32];

function perfRecord({ command, folder }) {
  chmodSync(folder, 0o777);
  const [input, numbers] = [join(folder, 'numbers'), execFileSync('seq', ['5000000'], { maxBuffer: 2 ** 26 })];
  const perf = (...options) =>
    nodeNs([command, 'exec', '--machine', 'skylake', '--', 'perf', ...options, 'gzip', '-kf', input]);
  const record = () => perf('record', '-o', join(folder, 'perf.data'));
  // A short run is enough to compile the engine and fill the caches on disk.
  writeFileSync(input, '');
  record();
  return MEGABYTES.map((megabytes) => {
    writeFileSync(input, numbers.subarray(0, megabytes * 1e6));
    const times = paired(record, () => perf('stat'), 5, 0);
    return { name: `perf record of gzip of ${megabytes} MB, against perf stat`, target: 1.25, unit: '×', ...times };
  });
}

/** The difference between two runs leaves out the command's start. */
function samples({ command }) {
  const sample = (count) =>
    nodeNs([command, ...`sample --machine zen5 -e cycles -C 0 -c ${3e9 / count} -o /dev/null`.split(' ')]);
  const times = paired(() => (sample(200_000) - sample(1)) / 200_000, baselineNs, 3, 0);
  return [{ name: 'sample, for each sample', target: 20, unit: 'B', ...times }];
}

module.exports = { samples, perfRecord };
