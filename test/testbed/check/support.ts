import { pmulab, scratchFolder } from '../../support/cli';

export const save = scratchFolder();

/** A script written on few lines: `;` ends a line, and `w`, `r` and `pci` stand for the tools. */
const expand = (text) =>
  text
    .trim()
    .split(/\s*[;\n]\s*/)
    .map((line) =>
      line
        .replace(/^([wr])(\d*) /, (_, kind, cpu) => `${kind === 'w' ? 'wrmsr' : 'rdmsr'} -p ${cpu || 0} `)
        .replace(/^pci /, 'setpci -s ')
        .replace(/ !$/, ' # here'),
    );

/** Both versions of a script that differ in one place. */
export const either = (make, bad, good) => ({ bad: make(bad), good: make(good) });

const optionsOf = (on) => (Array.isArray(on) ? ['--machine', ...on] : ['--machine', ...on.split(' ')]);

/** @param on the machine, then any other options */
export function checkScript(on, text) {
  const result = pmulab('check -j', ...optionsOf(on), save('script.sh', expand(text).join('\n')));
  if (result.status === 2) throw new Error(result.err.join('\n'));
  return result;
}

/** The options from `-e`, `--period` or `--ignore` on are the checker's. */
function splitOptions(on) {
  const options = optionsOf(on);
  const split = [...options, '-e'].findIndex((word) => ['-e', '--period', '--ignore'].includes(word));
  return [options.slice(0, split), options.slice(split)];
}

export const runScript = (on, text, ...more) =>
  pmulab('run', ...splitOptions(on)[0], ...more, save('script.sh', expand(text).join('\n')));

function checkItsTrace(on, text) {
  const trace = save('trace.jsonl', '');
  runScript(on, text, '--trace', trace);
  return pmulab('check -j', ...splitOptions(on)[1], trace);
}

export const failuresIn = ({ json }) => json.filter(({ severity }) => severity !== 'note');

/** The line that ends in `!`. */
const markedLine = (text) => expand(text).findIndex((line) => line.endsWith('# here')) + 1;

/**
 * The mistake is named at the marked line, in the script and in its trace.
 * @param inTrace the severity there, if another, or `false` if only the model can tell
 */
export function expectNamed({ rule, on, bad, severity, inTrace = severity, says = /./ }) {
  const { status, json } = checkScript(on, bad);
  const message = expect.stringMatching(says);
  expect(json).toContainEqual(expect.objectContaining({ rule, severity, line: markedLine(bad), message }));
  expect(status).toBe(severity === 'note' ? 0 : 1);
  if (inTrace) expect(checkItsTrace(on, bad).json).toContainEqual(expect.objectContaining({ rule, severity: inTrace }));
}

/** No error or warning, and not even a note of the rule in question. */
export function expectClean({ rule, on, good, severity }) {
  for (const result of [checkScript(on, good), checkItsTrace(on, good)]) {
    expect(failuresIn(result)).toEqual([]);
    if (severity === 'note') expect(result.json.map((finding) => finding.rule)).not.toContain(rule);
    expect(result.status).toBe(0);
  }
}
