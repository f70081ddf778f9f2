import { compare, differences, isUnknownName, machines, namesOf } from './libpfm/compare';
import listed from './libpfm/disagreements.json';
import { openLibpfm, whatIsMissing } from './libpfm/library';
import { randomStrings } from './libpfm/random-strings';

const RANDOM_STRINGS_EACH = 1000;

// Each entry of disagreements.json has patterns for whole strings, the parts of the answer that may differ, and the
// source that decides for us. One that no plain name reaches has examples, so that it holds under any seed.
const entries = listed.map((entry) => ({
  ...entry,
  patterns: entry.strings.map((text) => new RegExp(`^(?:${text})$`, 'i')),
}));
const appliesTo = (entry, pmu) => entry.pmus?.includes(pmu) ?? true;
const covers = (entry, { pmu, text, ours }, patterns = entry.patterns) =>
  appliesTo(entry, pmu) && patterns.some((pattern) => pattern.test(text)) && ours.includes(entry.message ?? '');
const explains = (entry, result, patterns) =>
  covers(entry, result, patterns) && differences(result).some((part) => entry.differs.includes(part));
const isListed = (result) =>
  differences(result).every((part) => entries.some((entry) => entry.differs.includes(part) && covers(entry, result)));
const disagrees = ({ ours, theirs }) => ours !== theirs;

function compareAll(libpfm, pmu) {
  const events = libpfm.events(pmu);
  const names = namesOf(events);
  const named = compare(libpfm, pmu, names);
  const disputed = new Set(named.filter(disagrees).map(({ text }) => text));
  const examples = entries.filter((entry) => appliesTo(entry, pmu)).flatMap(({ examples = [] }) => examples);
  const random = randomStrings(pmu, events, names, (text) => !disputed.has(text), RANDOM_STRINGS_EACH);
  return {
    unknown: named.filter(isUnknownName),
    named: named.filter((result) => !isUnknownName(result)),
    modified: compare(libpfm, pmu, [...examples, ...random]),
  };
}

const missing = whatIsMissing();

if (missing && process.env.CI === 'true') {
  test('the comparison with libpfm4 can be built', () => expect(missing).toBeUndefined());
} else if (missing) {
  test.skip(`encodeEvent agrees with libpfm4 (skipped: ${missing})`, () => {});
} else {
  describe('encodeEvent against libpfm4', () => {
    const results = {};
    const all = (...kinds) => Object.values(results).flatMap((each) => kinds.flatMap((kind) => each[kind]));

    beforeAll(() => {
      const libpfm = openLibpfm();
      try {
        for (const pmu of Object.keys(machines)) results[pmu] = compareAll(libpfm, pmu);
      } finally {
        libpfm.close();
      }
    });

    test.each(Object.keys(machines))('%s agrees, or the disagreement is listed', (pmu) => {
      const { named, modified } = results[pmu];
      expect(named.length).toBeGreaterThanOrEqual(7);
      expect(modified.length).toBeGreaterThan(100);
      const unlisted = [...named, ...modified].filter((result) => disagrees(result) && !isListed(result));
      expect(unlisted.map(({ text, ours, theirs }) => `${text}: ${ours}, and not ${theirs}`)).toEqual([]);
    });

    test('every listed disagreement still exists, for each pattern and on each PMU', () => {
      const found = all('named', 'modified').filter(disagrees);
      const stale = entries.flatMap((entry) => [
        ...entry.patterns.filter((pattern) => !found.some((result) => explains(entry, result, [pattern]))).map(String),
        ...(entry.pmus ?? [])
          .filter((pmu) => !found.some((result) => result.pmu === pmu && explains(entry, result)))
          .map((pmu) => `${pmu}: ${entry.strings[0]}`),
      ]);
      expect(stale).toEqual([]);
    });

    test("enough strings agree, and no name of Intel's is unknown", () => {
      const agreeing = (kind) => all(kind).filter((result) => !disagrees(result)).length;
      expect(agreeing('named')).toBeGreaterThan(9500);
      expect(agreeing('modified')).toBeGreaterThan(18_000);
      // libpfm4 gives these servers some events that Intel lists only for their siblings.
      const siblings = /^(nhm_ex::MEM_UNCORE_RETIRED|snb_ep::(MEM_LOAD_(UOPS_)?MISC_RETIRED|PAGE_WALKS))\b/;
      const unknown = all('unknown').map(({ pmu, text }) => `${pmu}::${text}`);
      expect([unknown.length, unknown.filter((name) => !siblings.test(name))]).toEqual([11, []]);
    });
  });
}
