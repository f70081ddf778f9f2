import { expectClean, expectNamed, runScript } from '../testbed/check/support';
import { namedBugs } from './named';

describe.each(namedBugs.map((each) => [each.bug, each.rule, each]))('%s', (_, rule, each) => {
  test(`is named ${rule}`, () => expectNamed(each));
  test('is clean once fixed', () => expectClean(each));
  if (each.prints) {
    test('gives the wrong number until it is fixed', () => {
      expect([each.bad, each.good].map((script) => runScript(each.on, script).out.at(-1))).toEqual(each.prints);
    });
  }
});
