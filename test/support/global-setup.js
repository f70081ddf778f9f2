const { spawnSync } = require('node:child_process');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setFlagsFromString } = require('node:v8');
const { openCopy } = require('./open-copy');

function whyExecCannotRun() {
  if (process.platform !== 'linux' || process.arch !== 'x64') return 'not x86-64 Linux';
  if (spawnSync('cc', ['--version']).error) return 'no C compiler';
  const command = join(__dirname, '../../dist/cli/main.js');
  const words = 'exec --machine skylake --workload mixed -- true'.split(' ');
  const { stderr } = spawnSync(process.execPath, [command, ...words], { cwd: tmpdir(), encoding: 'utf8' });
  // Any other failure is for the tests to report.
  return /^pmulab: exec needs (ptrace|seccomp)/m.exec(stderr)?.[1].replace(/^/, 'no ') ?? '';
}

module.exports = function globalSetup() {
  // Each test file compiles the source anew, and few run for long enough to gain from inlining.
  setFlagsFromString('--no-turbo-inlining');
  // Loading certificates would double the start of each Node. Only the tests that install the package need them.
  process.env.PMULAB_CA_CERTS = process.env.NODE_EXTRA_CA_CERTS ?? '';
  delete process.env.NODE_EXTRA_CA_CERTS;
  process.env.PMULAB_NO_EXEC = whyExecCannotRun();
  openCopy();
};
