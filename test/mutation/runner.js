const { resolve, sep } = require('node:path');
const { loadTypeScript } = require('./load-typescript');
const { EndlessLoop, loadSuite, runTest } = require('./suite');

/** These never import the driver, so they stay loaded, with all that they have computed. */
const UNMUTATED = ['pmu', 'events', 'sim', 'node_modules'];

/**
 * A test runner for Stryker. Starting jest for each of some thousand mutants would take a day, so this loads the tests
 * once, tries first those that have killed most lately, and stops at the first failure.
 */
class Runner {
  static inject = ['options'];

  constructor({ inProcess }) {
    this.options = inProcess;
    this.stryker = globalThis.__stryker__ ??= {};
    this.lastKill = new Map();
    this.timesMs = new Map();
    this.kills = 0;
  }

  capabilities() {
    return { reloadEnvironment: true };
  }

  init() {
    loadTypeScript(this.options.cacheFolder);
    require('fast-check').configureGlobal({ seed: 1, numRuns: this.options.propertyRuns, endOnFailure: true });
    // It would be thrown from a timer, and end the process.
    require('rxjs').config.onUnhandledError = () => undefined;
  }

  /** A test that is slow even when it is run again is left out, which can only lower the score. */
  async dryRun() {
    const { stryker } = this;
    stryker.isCounting = true;
    this.load();
    const tests = [];
    for (const test of this.suite.tests) {
      const { id, name, fileName } = test;
      try {
        Object.assign(stryker, { currentTestId: id, isCounting: true });
        await runTest(test);
        stryker.isCounting = false;
        const timeSpentMs = await runTest(test);
        const isSlow = timeSpentMs > this.options.slowestTestMs;
        if (isSlow) delete stryker.mutantCoverage.perTest[id];
        this.timesMs.set(id, timeSpentMs);
        tests.push({ id, name, fileName, timeSpentMs, status: isSlow ? 2 : 0 });
      } catch (error) {
        tests.push({ id, name, fileName, timeSpentMs: 0, status: 1, failureMessage: String(error) });
      }
    }
    return { status: 'complete', tests, mutantCoverage: stryker.mutantCoverage };
  }

  async mutantRun({ activeMutant, mutantActivation, reloadEnvironment, testFilter, hitLimit }) {
    const { stryker } = this;
    Object.assign(stryker, {
      hitCount: 0,
      hitLimit,
      activeMutant: mutantActivation === 'static' ? activeMutant.id : undefined,
    });
    try {
      if (reloadEnvironment || !this.suite) this.load();
    } catch (error) {
      return { status: 'killed', killedBy: [], failureMessage: String(error), nrOfTests: 0 };
    }
    stryker.activeMutant = activeMutant.id;
    const tests = this.likeliestFirst(testFilter && new Set(testFilter));
    for (const [index, test] of tests.entries()) {
      try {
        this.timesMs.set(test.id, await runTest(test, true));
      } catch (error) {
        if (error instanceof EndlessLoop || stryker.hitCount > hitLimit) return { status: 'timeout' };
        this.lastKill.set(test.id, ++this.kills);
        return {
          status: 'killed',
          killedBy: [test.id],
          failureMessage: String(error?.message).slice(0, 200),
          nrOfTests: index + 1,
        };
      }
    }
    return { status: 'survived', nrOfTests: tests.length };
  }

  dispose() {
    this.suite?.close();
  }

  likeliestFirst(wanted) {
    const timeOf = ({ id }) => this.timesMs.get(id) ?? 0;
    const recency = ({ id }) => this.lastKill.get(id) ?? 0;
    return this.suite.tests
      .filter((test) => (wanted ? wanted.has(test.id) : timeOf(test) <= this.options.slowestTestMs))
      .sort((a, b) => recency(b) - recency(a) || timeOf(a) - timeOf(b));
  }

  load() {
    this.dispose();
    this.suite = undefined;
    const isKept = (file) => UNMUTATED.some((folder) => file.startsWith(resolve(folder) + sep));
    for (const file of Object.keys(require.cache))
      if (file.endsWith('.ts') && !isKept(file)) delete require.cache[file];
    this.suite = loadSuite(this.options.testFiles);
  }
}

exports.strykerPlugins = [{ kind: 'TestRunner', name: 'in-process', injectableClass: Runner }];
exports.strykerValidationSchema = { properties: { inProcess: { type: 'object' } } };
