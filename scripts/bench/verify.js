const { chmodSync } = require('node:fs');
const { join } = require('node:path');
const { nodeNs, paired, run } = require('./timing');

const CASES = 100;

/** The campaign uses one core, and its start is shared among its cases. */
function programCase({ command, folder }) {
  const driver = join(folder, 'polling');
  run('cc', ['-O1', '-o', driver, join(__dirname, '../../fixtures/drivers/polling.c')]);
  // Under root, the driver runs as nobody.
  chmodSync(folder, 0o755);
  const options = `--machine zen5 -e instructions --only-faults dirty-start --max-duration 1min --jobs 1 --runs ${CASES}`;
  const times = paired(
    () => nodeNs([command, 'verify', ...options.split(' '), '--', driver, '{seconds}', '{cpus}']) / CASES,
    () => nodeNs([command, 'exec', '--machine', 'zen5', '--workload', 'mixed', '--', driver, '60', '0']),
    3,
  );
  return [
    { name: 'A case of verify for a small C driver, against one pmulab exec of it', target: 0.2, unit: '×', ...times },
  ];
}

module.exports = { programCase };
