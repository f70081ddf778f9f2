import { createMachine } from '../../index';
import { watch } from '../../testbed';
import { countedBugs } from './by-count';

describe.each(countedBugs.map((each) => [each.bug, each]))('%s', (_, { on, measure }) => {
  test('misses the truth', () => {
    const [answer, truth] = measure(createMachine(...on), false);
    expect(answer).not.toEqual(truth);
  });

  test('meets it once fixed, with no finding', () => {
    const machine = createMachine(...on);
    const checker = watch(machine);
    const [answer, truth] = measure(machine, true);
    expect(answer).toEqual(truth);
    expect(checker.end().filter(({ severity }) => severity !== 'note')).toEqual([]);
  });
});
