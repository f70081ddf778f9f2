import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { coloured, wantsColour } from '../../cli/colour';
import { pmulab, root, scratchFolder } from '../support/cli';

const save = scratchFolder();

test.each([
  ['pmulab e', ['encode', 'exec']],
  ['pmulab stat --mac', ['--machine']],
  ['pmulab stat --machine sky', ['skylake', 'skylake-sp']],
  ['pmulab stat --machine=ho', ['--machine=host']],
  ['pmulab exec --workload st', ['stream']],
  ['pmulab stat --machine haswell --fault h', ['ht-leak']],
  ['pmulab stat --machine zen5 --fault h', []],
  ['pmulab stat --machine zen5 -e cycles,EX_RET_INS', ['cycles,ex_ret_instr']],
  ['pmulab stat --machine zen5 -M ipc,pipelinel', ['ipc,PipelineL1', 'ipc,PipelineL2']],
  ['pmulab encode --machine=skylake l2_rqsts.mi', ['L2_RQSTS.MISS']],
  ['pmulab decode --machine zen5 PerfCntrGlobalC', ['PerfCntrGlobalCtl']],
  [`pmulab stat --machine 'zen5' -e "cycles,ex_ret_ins`, ['cycles,ex_ret_instr']],
  ['pmulab list fa', ['faults']],
  ['pmulab stat --machine nonesuch -e cy', []],
  ['pmulab stat --machine zen5 -- ls --mac', []],
  ['pmulab run --machine zen5 -o ', []],
])('%s completes to %j', (line, expected) => {
  expect(pmulab('completion --line', line).out).toEqual(expected);
});

test('bash takes the script, and replaces what follows an equals sign', () => {
  const script = save('completion.bash', pmulab('completion bash').out.join('\n'));
  const { stdout } = spawnSync(
    'bash',
    [
      '-c',
      `pmulab() { "${process.execPath}" dist/cli/main.js "$@"; }; . "${script}"
       COMP_LINE='pmulab stat --machine=sky -j' COMP_POINT=25; _pmulab pmulab; echo "\${COMPREPLY[@]}"`,
    ],
    { cwd: root, encoding: 'utf8' },
  );
  expect(stdout).toBe('skylake skylake-sp\n');
});

const hasZsh = !spawnSync('zsh', ['-c', ':']).error;

(hasZsh || process.env.CI === 'true' ? test : test.skip).each([
  ['-e instr', /-e instruction/i],
  ['-e "cycles,branch-mi', /-e "cycles,branch-misses" $/],
])('zsh, unless it is missing, keeps what was typed before Tab: %s', (typed, completed) => {
  const line = save('line', '');
  const setUp = save(
    'set-up.zsh',
    `autoload compinit; compinit -u -D
     pmulab() { "${process.execPath}" dist/cli/main.js "$@" }
     ${pmulab('completion zsh').out.join('\n')}
     finish() { print -rn -- $BUFFER >${line}; exit }
     zle -N finish; bindkey -e '^T' finish; print ready`,
  );
  const script = `zmodload zsh/zpty; zpty z zsh -f -i; zpty -w z ". $1"; zpty -r z seen '*ready*'
    zpty -w -n z "$2"$'\\t\\C-t'; zpty -r z`;
  spawnSync('zsh', ['-f', '-c', script, 'zsh', setUp, `pmulab stat --machine 'skylake' ${typed}`], {
    cwd: root,
    timeout: 60_000,
  });
  expect(readFileSync(line, 'utf8')).toMatch(completed);
});

test('an unknown shell is refused', () => {
  expect(pmulab('completion bsh')).toMatchObject({
    status: 2,
    err: ["pmulab: unknown shell 'bsh'; did you mean 'bash'?"],
  });
});

describe('colour', () => {
  test.each([
    [true, {}, true],
    [true, { NO_COLOR: '' }, true],
    [true, { NO_COLOR: '0' }, false],
    [true, { TERM: 'dumb' }, false],
    [false, { FORCE_COLOR: '1' }, false],
  ])('on a terminal: %s, with %j', (isTerminal, environment, expected) => {
    expect(wantsColour(isTerminal, environment)).toBe(expected);
  });

  test('marks severities and missing counts, and leaves JSON alone', () => {
    const lines = [];
    const output = coloured({ line: (text) => lines.push(text), flush: () => undefined });
    for (const text of ['a.sh:3: error: no error', '  <not counted>  cycles', '{"v":"<not counted>"}'])
      output.line(text);
    expect(lines).toEqual([
      'a.sh:3: \x1b[31merror\x1b[39m: no error',
      '  \x1b[33m<not counted>\x1b[39m  cycles',
      '{"v":"<not counted>"}',
    ]);
  });
});
