import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { root } from './support/cli';

test('the linter refuses an import of the simulator in the driver', () => {
  const eslint = join(root, 'node_modules/eslint/bin/eslint.js');
  const input = "export { createMachine } from '../sim/machine';\n";
  const { stdout } = spawnSync(process.execPath, [eslint, '--stdin', '--stdin-filename', 'driver/driver.ts'], {
    cwd: root,
    input,
    encoding: 'utf8',
  });
  expect(stdout).toContain('driver/ may import pmu, events');
});
