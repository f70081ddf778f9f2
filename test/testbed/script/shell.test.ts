import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { pmulab, scratchFolder } from '../../support/cli';

const save = scratchFolder();
const MACHINE = '{extends: zen5, cores: 1}';
const run = (script, command = 'run') => pmulab(command, '--machine', MACHINE, save('script.sh', script));

function inShell(shell, script) {
  const { status, stdout, error } = spawnSync(shell, [save('real.sh', script)], { encoding: 'utf8', cwd: save.folder });
  if (error) throw error;
  return { status, stdout };
}

const shells = ['bash', 'dash'].filter((shell) => process.env.CI === 'true' || !spawnSync(shell, ['-c', ':']).error);
const shellTest = shells.length === 2 ? test : (name) => test.skip(`${name} (skipped: needs bash and dash)`, () => {});

const often = (common, rare) =>
  fc.oneof({ weight: 30, arbitrary: fc.constantFrom(...common) }, { weight: 1, arbitrary: fc.constantFrom(...rare) });
const piece = often(
  // prettier-ignore
  ['a', '0x10', '-p', 'x=1', 'a#b', "'a  b'", '"a  b"', "''", '""', `"it's"`, `'"'`, '"\\""', '"\\$x"', "'$x'", "'#'", '\\#',
    '\\;', "';'", '"&&"', '\\ b', '\\a', '\\\n', '"a\\\nb"', "'a\nb'", '"a\n#b"', '{', '}', '{}', "'*'", 'é', '!', ']', "\\'", 'a~'],
  // prettier-ignore
  ['$x', '"$x"', '${x}', '$((1+1))', '`true`', '$(true)', '*', '?', '[a-z]*', '~', 'x=~', '{a,b}', '{1..2}', '"a\\b"', "'\\n'",
    '\\\\', '-n', '-e', '"', "'", '>/dev/null', '2>&1', '</dev/null', '|cat', '(', "$'a'", '#c', '\\ '],
);
const word = fc.array(piece, { minLength: 1, maxLength: 2 }).map((pieces) => pieces.join(''));
const command = fc.oneof(
  fc.array(word, { maxLength: 3 }).map((words) => ['echo', ...words].join(' ')),
  often(
    // prettier-ignore
    ['true', 'false', 'false', '"false"', 'fa\\\nlse', ': x', '/bin/false', 'set -e', 'set -e', 'set +e', 'set -eu', 'set -o errexit',
      'set +o errexit', 'exit', 'exit 3', 'exit 256', 'echo x', 'echo y'],
    [
      '',
      'x=1',
      'x=1 echo a',
      '! true',
      '{ true',
      '}',
      'if true',
      'then :',
      'set -n',
      'set -- a',
      'set',
      'exit x',
      'cd /',
      'echo a &',
    ],
  ),
);
const separator = often(
  [
    '\n',
    '\n',
    '\n\n',
    ';',
    ' ; ',
    ';\n',
    '&&',
    ' && ',
    ' || ',
    '||',
    ' &&\n',
    ' || # c\n\n',
    " # it's \\\n",
    ' \\\n && ',
    ';#c\n',
    '\t\n\t',
  ],
  [';;', '\n&& ', ' \\ \n', '&& ;', ' &'],
);
const scripts = fc
  .tuple(fc.array(fc.tuple(command, separator), { minLength: 1, maxLength: 6 }), command, fc.constantFrom('', '\n'))
  .map((parts) => parts.flat(2).join(''));

shellTest('a script that is accepted prints and exits as in bash and in dash, with either line end', () => {
  const counts = { accepted: 0, refused: 0 };
  fc.assert(
    fc.property(scripts, fc.constantFrom('\n', '\r\n'), (script, lineEnd) => {
      const { status, out, err } = run(script.replaceAll('\n', lineEnd));
      counts[status === 2 ? 'refused' : 'accepted']++;
      if (status === 2) return void expect(err).toEqual([expect.stringMatching(/script\.sh:\d+: /)]);
      const ours = { status, stdout: out.map((line) => `${line}\n`).join('') };
      expect(shells.map((shell) => inShell(shell, script))).toEqual([ours, ours]);
    }),
    { numRuns: Number(process.env.PMULAB_RUNS ?? 300) },
  );
  expect(counts.accepted).toBeGreaterThan(counts.refused);
});

test.each([
  ['set -e', 'set -e\nrdmsr 1\necho after', 1, []],
  ['-e in the first line', '#!/bin/bash -eu\nrdmsr 1\necho after', 1, []],
  ['-e after env', '#!/usr/bin/env -S sh -e\nrdmsr 1\necho after', 1, []],
  [
    'a failure that is tested',
    'set -e\nrdmsr 1 && echo no\nrdmsr 1 || echo absent\necho after',
    1,
    ['absent', 'after'],
  ],
  ['a refused setpci, which succeeds', 'set -e\nsetpci -s 0:0.0 0.l\necho after', 1, ['after']],
  ['exit', 'echo a\nexit 7\nfor x in', 7, ['a']],
  ['options of sudo', 'sudo -v\nsudo -nE -u root -- rdmsr 0xc0000301\ndoas -n /bin/echo a', 0, ['3f', 'a']],
])('%s', (_, script, status, out) => expect(run(script)).toMatchObject({ status, out }));

test.each([
  ['wrmsr 0x10 \\ \n1', /:1: there is a space after the backslash/],
  ['echo a\necho "b\n\nc', /:2: the quote " is not closed/],
  ['echo a &&\n\n', /:1: '&&' has no command after it/],
  ['true &&\n  wrmsr 0x10', /:2: wrmsr: usage/],
  ['wrmsr 0x10 {1,2}', /:1: '\{1,2\}' needs a shell/],
  ['#!/bin/sh\n{ wrmsr 0x10 1; }', /:2: '\{' needs a shell/],
  ['sudo -u nobody wrmsr 0x10 1', /:1: 'sudo -u' needs a shell/],
  ['true\r\nx=1\r\n', /:2: .* first save it with LF line ends and no byte-order mark: pmulab exec /],
  ['sudo exit', /:1: unknown command 'exit'/],
  [`echo '${'x\n'.repeat(40_000)}`, /:1: the line is longer than the limit/],
])('script %# is refused', (script, message) => {
  expect(run(script)).toMatchObject({ status: 2, err: [expect.stringMatching(message)] });
});

shellTest('the exec line gives a shell the words that were meant', () => {
  const path = save("it's a $cript.sh", '#!/usr/bin/env bash\n# pmulab --fault dirty-start\n# pmulab --seed 4\nx=1');
  const wordsOf = (...args) => {
    const [, line] = /real shell: pmulab (.*)$/.exec(pmulab(...args, '--machine', MACHINE, path).err[0]);
    return inShell('bash', `printf '%s\\n' ${line}`).stdout.trimEnd().split('\n');
  };
  const start = ['exec', '--machine', MACHINE, '--workload'];
  const [own, end] = [
    ['--seed', '4', '--fault', 'dirty-start'],
    ['--', '/usr/bin/env', 'bash', path],
  ];
  expect(wordsOf('run')).toEqual([...start, 'mixed', ...own, ...end]);
  const checking = ['--ignore', 'unknown-event', '--fail-on', 'error'];
  expect(wordsOf('check -j --workload {"ipc":2}', ...checking)).toEqual([
    ...start,
    '{"ipc":2}',
    ...own,
    ...checking,
    '--check',
    '-j',
    ...end,
  ]);
});
