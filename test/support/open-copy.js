const { execFileSync, spawnSync } = require('node:child_process');
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const NOBODY = 65534;
const root = join(__dirname, '../..');

/** As root, `exec` runs pmulab itself as nobody in some tests. A checkout that is closed to nobody is copied for them. */
exports.openCopy = function openCopy() {
  if (process.getuid?.() !== 0) return;
  const files = ['dist/cli/main.js', 'node_modules/commander/package.json'];
  const asNobody = { uid: NOBODY, gid: NOBODY, cwd: '/' };
  if (files.every((file) => spawnSync('test', ['-r', join(root, file)], asNobody).status === 0)) return;
  const copy = mkdtempSync(join(tmpdir(), 'pmulab-copy-'));
  process.on('exit', () => rmSync(copy, { recursive: true, force: true }));
  const needed = ['package.json', 'dist', 'fixtures', 'guest', 'node_modules'];
  execFileSync('cp', ['-rH', '--parents', ...needed, copy], { cwd: root });
  execFileSync('chmod', ['-R', 'a+rX', copy]);
  process.env.PMULAB_OPEN_COPY = copy;
};
