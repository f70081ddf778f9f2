import fc from 'fast-check';
import { InputError } from '../../../index';
import { buildReport } from '../../../testbed/report/build-report';
import { traceEventLines } from '../../../testbed/report/trace-events';
import { pmulab, scratchFolder } from '../../support/cli';
import { sampleText } from './support';

const save = scratchFolder();

const PIECES = [
  ...[
    '',
    '\n',
    '\0',
    ' ',
    '"',
    '{',
    '}',
    '[',
    ']',
    ':',
    ',',
    '-1',
    '1e400',
    '0x',
    '8191',
    '4294967295',
    'null',
    '[]',
    '{}',
  ],
  ...['f'.repeat(17), '9'.repeat(400), '__proto__', 'constructor', '\ud800', '#GP', 'Device 5 ', '[LOST EVENTS]'],
  // A pattern that went back over these would hang.
  ...[' ', '[', '1 ', '1.', '-1', '[1] ', '|', 'DEBUG - ', '#', '"a":['].map((unit) =>
    unit.repeat(30_000 / unit.length),
  ),
];

const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.constantFrom(...PIECES)), { minLength: 1, maxLength: 3 });

function edited(text, changes) {
  const words = text.match(/\w+|\W/g);
  for (const [at, length, piece] of changes) words.splice(at % words.length, length, piece);
  return words.join('');
}

test.each(['version-1.jsonl', 'ftrace.txt', 'likwid-direct.txt'])(
  'a damaged %s is read, or refused by name',
  (name) => {
    fc.assert(
      fc.property(edits, (changes) => {
        const path = save('fuzzed', edited(sampleText(name), changes));
        expect([0, 2]).toContain(pmulab(`allowlist --machine skylake-sp ${path}`).status);
        try {
          const lines = [...traceEventLines(buildReport(path, () => undefined, { machine: 'skylake-sp' }))];
          expect(JSON.parse(lines.join('')).traceEvents).toBeInstanceOf(Array);
        } catch (error) {
          if (!(error instanceof InputError)) throw error;
          expect(error.message).toContain(path);
        }
      }),
      { numRuns: 3 * fc.readConfigureGlobal().numRuns },
    );
  },
);
