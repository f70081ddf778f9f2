/** Mutants are numbered in source order, so those within this distance are in the surrounding code. */
const REACH = 20;
const TESTS_FOR_EACH = 3;

/** By mutant, the IDs of the tests that reach it. */
function testsByMutant({ perTest }) {
  const tests = new Map();
  for (const [test, mutants] of Object.entries(perTest))
    for (const id of Object.keys(mutants).map(Number)) tests.set(id, (tests.get(id) ?? new Set()).add(test));
  return tests;
}

/**
 * Orders the tests for one mutant. A few tests that killed the latest mutants come first. Next come the tests that
 * reach rarely run code near the mutant, because they are the ones that exercise the conditions there.
 * @param tests with the latest killers first
 */
function likelyKillersFirst(tests, id, coverage) {
  const near = Array.from({ length: 2 * REACH }, (_, step) => coverage.get(id - REACH + step))
    .filter((reaching) => reaching && reaching.size < tests.length / 2)
    .sort((a, b) => a.size - b.size);
  const rare = near.flatMap((reaching) => tests.filter((test) => reaching.has(test.id)).slice(0, TESTS_FOR_EACH));
  return [...new Set([...tests.slice(0, TESTS_FOR_EACH), ...rare, ...tests])];
}

module.exports = { likelyKillersFirst, testsByMutant };
