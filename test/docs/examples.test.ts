import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/cli';
import { builtCommand, exec, execTest, openFolder } from '../support/exec';

const read = (page) => readFileSync(join(root, page), 'utf8');
const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);

const programs = ['README.md', 'docs/library.md', 'docs/precise.md'].flatMap((page) =>
  [...read(page).matchAll(/```js\n([^]*?)```/g)].map(([, source], index) => [page, index + 1, source]),
);

test.each(programs)('%s: program %i gives the values in its comments', (_page, _number, source) => {
  const COMMENTED = /^(.*); \/\/ (\d+n?)$/gm;
  const program = source.replace(COMMENTED, 'console.log($1);');
  const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', program], {
    cwd: root,
    encoding: 'utf8',
    env: { ...process.env, FORCE_COLOR: '0' },
  });
  expect(stdout.trim().split('\n')).toEqual([...source.matchAll(COMMENTED)].map(([, , value]) => value));
});

const commandsOf = (block) => block.match(/(?<=^\$ ).*/gm).filter((line) => !line.startsWith('sudo modprobe'));

// The tutorial and the checker's page have tests of their own, with the files that their commands need.
const sessions = pages
  .filter((page) => !/tutorial|checker/.test(page))
  .flatMap((page) =>
    [...read(page).matchAll(/```\w+\n(\$ [^]*?)```/g)].map(([, block]) => [page, commandsOf(block), block]),
  )
  .filter(([, lines]) => lines.every((line) => /^(sudo )?pmulab /.test(line)));

/** A session that shows its output and runs no outside program, so that the output is the same on every host. */
const isTranscript = ([, lines, block]) =>
  /^[^$\n]/m.test(block) && lines.every((line) => /^pmulab (?!exec |.* -- )/.test(line));

describe('the sessions in the docs', () => {
  const folder = openFolder();
  const script = (name, body) => writeFileSync(join(folder, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  script('pmulab', `exec '${process.execPath}' '${builtCommand}' "$@"`);
  script('app', 'sleep 0.01');
  symlinkSync(join(root, 'fixtures'), join(folder, 'fixtures'));
  const env = { PATH: `${folder}:${process.env.PATH}` };
  const shell = (line) =>
    spawnSync('sh', ['-c', line], { cwd: folder, env: { ...process.env, ...env }, encoding: 'utf8' });
  const done = new Set();

  execTest('pcm', 'likwid-perfctr', 'perf', 'papi_avail', 'rdmsr', 'valgrind').each(
    sessions.filter((session) => !isTranscript(session)).map(([page, lines]) => [page, lines]),
  )('%s: %j', (_, lines) => {
    for (const line of lines.filter((each) => !done.has(each))) {
      done.add(line);
      // What is meant for a real host meets a simulated one, and is told to go ahead if it asks.
      const { status, stderr } = line.startsWith('sudo ')
        ? exec(
            ['--machine', '{extends: skylake, cores: 1}'],
            line.replace('sudo ', '').replace('probe', 'probe --yes'),
            { cwd: folder, env },
          )
        : shell(line);
      const showsMistake = line.includes('--check') && /: (error|warning): .*\]$/m.test(stderr);
      expect({ line, status, stderr }).toMatchObject({ status: showsMistake ? 1 : 0 });
    }
  });

  test.each(sessions.filter(isTranscript))(
    '%s shows the real output of %j (`npm run docs` rewrites it)',
    (page, lines, block) => {
      const real = lines.map((line) => {
        const { status, stdout, stderr } = shell(line);
        expect({ line, status, stderr }).toMatchObject({
          status: 0,
          stderr: expect.stringMatching(/^(pmulab: checked .*\n)?$/),
        });
        return `$ ${line}\n${stdout.replace(/^\n+|\n+$/g, '')}\n`;
      });
      if (process.env.PMULAB_WRITE_DOCS)
        writeFileSync(
          join(root, page),
          read(page).replace(block, () => real.join('')),
        );
      else expect(block).toBe(real.join(''));
    },
  );
});

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link leads to a page and a heading, and the README to every page', () => {
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file === '' ? page : join(page, '..', file);
      const leads = existsSync(join(root, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
      return leads ? [] : [`${page}: ${link}`];
    }),
  );
  expect(broken).toEqual([]);
  expect(pages.slice(1).filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
});
