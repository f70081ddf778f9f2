import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { bootTest, kernel } from '../guest/boot/support';
import { root, scratchFolder } from '../support/cli';
import { compileC, openFolder } from '../support/exec';

const { folder } = scratchFolder();
// As root, `exec` runs its program as nobody, who must be able to read the package.
chmodSync(folder, 0o755);

const SLOW = 600_000;
const isWanted = process.env.CI === 'true' || process.env.PMULAB_INSTALL === '1';
const suite = (name, body) =>
  isWanted
    ? describe(name, body)
    : describe.skip(`${name} (skipped: it needs the registry; set PMULAB_INSTALL=1)`, body);

// What npm tells the scripts that it runs would point the inner npm at this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_(package|lifecycle|config_local_prefix)|JEST_)/.test(name)),
);
env.NODE_EXTRA_CA_CERTS = process.env.PMULAB_CA_CERTS;

function run(cwd, command, ...args) {
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, env, encoding: 'utf8' });
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} gave ${status}:\n${stdout}${stderr}`);
  return stdout;
}

function install(name, source, ...flags) {
  const project = join(folder, name);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{}');
  run(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...flags, source);
  return project;
}

const pmulabIn = (project, line) => run(project, 'npx', '--no', '--', 'pmulab', ...line.split(' '));

const NOBODY = 65534;
const work = openFolder();
const README_COMMANDS = [
  ...readFileSync(join(root, 'README.md'), 'utf8').matchAll(/^\| \[.*?\| `(?:sudo )?(pmulab .*?)`/gm),
];

/** The README's table has one command for each kind of user. They run outside the checkout, and never as root. */
function runsTheMainJobs(project) {
  bootTest('valgrind', 'rdmsr')(
    "the commands on the README's first screen work",
    () => {
      const script = (name, body) => writeFileSync(join(work, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
      script('app', 'sleep 1; echo ran');
      script('tool', 'rdmsr 0x38f');
      compileC(work, 'driver', readFileSync(join(root, 'fixtures/drivers/polling.c'), 'utf8'));
      // A second copy would be unpacked again.
      if (!existsSync(join(work, 'linux-image.deb'))) copyFileSync(kernel, join(work, 'linux-image.deb'));
      const asUser = (line) => {
        const { status, stdout, stderr } = spawnSync('sh', ['-c', line], {
          cwd: work,
          env: { PATH: `${project()}/node_modules/.bin:${env.PATH}:/usr/sbin`, HOME: work },
          encoding: 'utf8',
          ...(process.getuid() === 0 && { uid: NOBODY, gid: NOBODY }),
        });
        return `${stdout}${stderr}status ${status}`;
      };
      const [count, tool, driver, boot, host] = README_COMMANDS.map(([, line]) => line);
      const lines = [
        count,
        tool,
        driver.replace(' -- ', ' --runs 2 --only-faults dirty-start --max-duration 1min -- '),
        boot,
        // The host is a simulated one.
        `pmulab exec --machine '{extends: skylake, cores: 1}' --workload '{ipc: 1.5}' -- ${host}`,
      ];
      expect(lines.map(asUser)).toEqual(
        [/\d {2}ipc/, /^f\n/, /^2 cases passed/, /^ran\n/, /1\.50 {2}ipc/].map(({ source }) =>
          expect.stringMatching(new RegExp(`${source}[^]*status 0$`)),
        ),
      );
    },
    SLOW,
  );
}

suite('the tarball', () => {
  let [project, files] = ['', []];
  const save = (name, text) => writeFileSync(join(project, name), text);

  beforeAll(() => {
    // A copy, since packing builds, and other tests are running what was built here.
    const copy = join(folder, 'copy');
    const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    const shipped = ['README.md', 'LICENSE', ...manifest.files];
    mkdirSync(copy);
    run(root, 'cp', '-r', '--parents', ...shipped, copy);
    writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
    const [packed] = JSON.parse(run(copy, 'npm', 'pack', '--json', '--pack-destination', folder));
    files = packed.files.map(({ path }) => path);
    project = install('from-tarball', join(folder, packed.filename), '--omit=optional');
  }, SLOW);

  runsTheMainJobs(() => project);

  test('has the schemas and no build state, and works without its optional dependency', () => {
    expect(files).toContain('fixtures/schemas/machine.json');
    expect(files.filter((path) => /tsbuildinfo|^test\//.test(path))).toEqual([]);
    expect(existsSync(join(project, 'node_modules/koffi'))).toBe(false);
  });

  test('draws a report', () => {
    pmulabIn(project, 'stat --machine zen5 -C 0 --trace run.jsonl');
    pmulabIn(project, 'report run.jsonl -o run.html');
    expect(readFileSync(join(project, 'run.html'), 'utf8')).toContain('PERF_CTL0');
  });

  const use = `const machine = createMachine('zen5');
    const checker = watch(machine);
    machine.bus.writeMsr(0, 0xc0010200, 0x430003n);
    machine.advance('1ms');
    const rules = checker.end().map((finding) => finding.rule);`;
  const imports = "import { createMachine } from 'pmulab'; import { matchers, watch } from 'pmulab/testbed';";
  const requires = "const { createMachine } = require('pmulab'), { matchers, watch } = require('pmulab/testbed');";

  test.each([
    ['use.cjs', requires],
    ['use.mjs', imports],
  ])('loads in %s', (name, loads) => {
    save(name, `${loads} ${use} console.log(rules.join(), typeof matchers);`);
    expect(run(project, process.execPath, name)).toMatch(/large-event-without-merge.* object\n$/);
  });

  test('loads in jest with no configuration', () => {
    save(
      'use.test.js',
      `${requires} expect.extend(matchers);
      test('it', () => { ${use} expect(rules).toContain('large-event-without-merge'); });`,
    );
    const jest = join(root, 'node_modules/jest/bin/jest.js');
    expect(JSON.parse(run(project, process.execPath, jest, '--json')).numPassedTests).toBe(1);
  });

  test(
    "the JavaScript tutorial's set-up makes a project in which its last test passes",
    () => {
      const page = readFileSync(join(root, 'docs/tutorial.md'), 'utf8');
      const blocks = (language) =>
        [...page.matchAll(new RegExp(`^\`{3}${language}\\n([^]*?)^\`{3}$`, 'gm'))].map(([, text]) => text);
      // The package is linked under a prefix of the test's own.
      const script = `set -e; export npm_config_prefix="$PWD/prefix" npm_config_prefer_offline=true
      mkdir -p prefix/lib/node_modules; ln -s "$1" prefix/lib/node_modules/pmulab
      ${blocks('bash')[0]}
      cp "$1/fixtures/drivers/polling.js" driver.js; printf %s "$2" >driver.test.js; npx jest --json >../result.json`;
      run(folder, 'sh', '-c', script, 'sh', join(project, 'node_modules/pmulab'), blocks('js').at(-1));
      expect(JSON.parse(readFileSync(join(folder, 'result.json'), 'utf8')).numPassedTests).toBe(1);
    },
    SLOW,
  );

  test('has types for both kinds of module, which need no others installed', () => {
    const wrong = '// @ts-expect-error A count is a bigint.\nexport const count: number = machine.rdpmc(0, 0);';
    for (const name of ['use.cts', 'use.mts']) save(name, `${imports}\n${use}\n${wrong}\n`);
    const tsc = join(root, 'node_modules/typescript/bin/tsc');
    const flags = '--noEmit --strict --target es2022 --module node16 use.cts use.mts';
    expect(run(project, process.execPath, tsc, ...flags.split(' '))).toBe('');
  });
});

suite('a git URL', () => {
  let project = '';

  beforeAll(() => {
    project = install('from-git', `git+${pathToFileURL(root).href}`);
  }, SLOW);

  runsTheMainJobs(() => project);
});
