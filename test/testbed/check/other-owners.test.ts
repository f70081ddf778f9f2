import { createMachine } from '../../../index';
import { watch } from '../../../testbed';

const FIXED_CONTROL = 0x38d;

test.each([
  ['right after its read', '0', false],
  ['a second after its read', '1s', true],
])('software clears the bits that another owner has just set, %s', (_, wait, isReported) => {
  const machine = createMachine('skylake');
  const checker = watch(machine);
  const other = machine.busFor('other-program');
  other.writeMsr(0, 0x38f, 1n << 33n);
  const held = machine.bus.readMsr(0, FIXED_CONTROL);
  machine.advance(wait);
  other.writeMsr(0, FIXED_CONTROL, 0x30n);
  machine.bus.writeMsr(0, FIXED_CONTROL, held | 3n);
  expect(checker.end().some(({ rule }) => rule === 'shared-register-blind-write')).toBe(isReported);
});

test.each([
  [true, false],
  [false, true],
])('a box need not be read if another owner has taken its counter: %s', (isTaken, isReported) => {
  const machine = createMachine('skylake-sp');
  const checker = watch(machine);
  for (const control of [0xe01, 0xe11]) machine.bus.writeMsr(0, control, 0x400000n);
  machine.advance('1s');
  if (isTaken) machine.busFor('other-program').writeMsr(0, 0xe11, 0x400001n);
  machine.bus.readMsr(0, 0xe08);
  expect(checker.end().some(({ rule }) => rule === 'boxes-never-read')).toBe(isReported);
});
