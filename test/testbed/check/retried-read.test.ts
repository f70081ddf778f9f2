import { createMachine } from '../../../index';
import { watch } from '../../../testbed';

const [CHANNEL, LOW, HIGH] = ['0000:3a:0a.2', 0xa0, 0xa4];

// The write is access 1, so access 3 is the second read.
test.each([
  ['high, low, high, with the low half read again', [HIGH, LOW, LOW, HIGH], false],
  ['a sequence that is given up', [HIGH, LOW], false],
  ['low, high, with the high half read again', [LOW, HIGH, HIGH], true],
  ['low, high, begun again', [LOW, HIGH, LOW, HIGH], true],
])('after a read fails: %s', (_, offsets, isReported) => {
  const machine = createMachine('skylake-sp', { faults: ['fail-access=3'] });
  const checker = watch(machine);
  machine.bus.writePci(CHANNEL, 0xd8, 0x400304);
  machine.advance('1s');
  offsets.forEach((offset, index) => {
    const read = () => machine.bus.readPci(CHANNEL, offset);
    if (index === 1) expect(read).toThrow('failed');
    else read();
  });
  expect(checker.end().some(({ rule }) => rule === 'split-read-while-running')).toBe(isReported);
});
