const { join } = require('node:path');
const { encodeEvent } = require('../../dist');
const { nsEach, paired, run } = require('./timing');

const THRESHOLDS_A_ROUND = 3;
const RINGS = ['', ':u', ':k'];

/** Each round has thresholds of its own, so that no string is ever seen twice. */
const stringsOf = (names, round) =>
  names.flatMap((name) =>
    Array.from({ length: THRESHOLDS_A_ROUND }, (_, index) => 1 + THRESHOLDS_A_ROUND * round + index).flatMap(
      (threshold) =>
        RINGS.flatMap((ring) => ['', ':i=1', ':e=1'].map((flag) => `${name}:c=${threshold}${flag}${ring}`)),
    ),
  );

function encoding({ folder, command }) {
  const program = join(folder, 'libpfm');
  run('cc', ['-O2', '-Wall', '-Wextra', '-Werror', '-o', program, join(__dirname, 'libpfm.c'), '-lpfm']);
  const libpfm = (strings) =>
    run(program, [], { env: { LIBPFM_FORCE_PMU: 'skl' }, input: strings.join('\n') })
      .stdout.trim()
      .split('\n');
  const listed = run(process.execPath, [command, 'list', 'events', '--machine', 'skylake', '-j'])
    .stdout.trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter(({ name, pmu, config1 }) => pmu === 'cpu' && name.includes('.') && config1 === undefined)
    .map(({ name }) => name.replace('.', ':'));
  const refused = new Set(libpfm(stringsOf(listed, 0)).map((text) => text.split(':c=')[0]));
  const names = listed.filter((name) => !refused.has(name));

  let [round, strings] = [0, []];
  const ours = () => {
    // As read from a file: a string that was joined from pieces must first be flattened.
    strings = stringsOf(names, round++).join('\n').split('\n');
    return nsEach((index) => encodeEvent('skylake', strings[index]), strings.length);
  };
  const times = paired(ours, () => Number(libpfm(strings).at(-1)));
  return [{ name: `encodeEvent against libpfm4, ${names.length} Skylake events`, target: 0.5, unit: '×', ...times }];
}

module.exports = { encoding };
