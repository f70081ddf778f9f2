const { appendFileSync, existsSync, readFileSync, writeFileSync } = require('node:fs');
const { join, resolve, sep } = require('node:path');
const { likelyKillersFirst, testsByMutant } = require('./likely-killers');
const { loadTypeScript } = require('./load-typescript');
const { reuseWiring } = require('./reuse-wiring');
const { cpuMs, loadSuite, runTest } = require('./suite');

/** These never import the driver, so they stay loaded, with all that they have computed. */
const UNMUTATED = ['base', 'pmu', 'events', 'machines', 'sim', 'node_modules'];
const [PASSED, FAILED, SKIPPED] = [0, 1, 2];
/** A test that is this many times too slow is not timed again. */
const HOPELESS = 8;
/** Far more than a quick test takes. */
const MOST_STEPS = 5_000_000;
const NO_LIMIT = 2 ** 30 - 1;

const pace = (globalThis.mutationPace = {
  mutant: -1,
  isCounting: false,
  stepsLeft: NO_LIMIT,
  giveUp() {
    throw new Error('an endless loop');
  },
});

/** A mutant that asks for one would take a minute to exhaust the memory, and end the process. */
function refuseHugeArrays() {
  const { from } = Array;
  Array.from = (items, make) => {
    if (items.length > MOST_STEPS) throw new RangeError('a huge array');
    return from(items, make);
  };
}

function activate(id) {
  globalThis.__stryker__.activeMutant = id;
  pace.mutant = Number(id ?? -1);
}

/**
 * A test runner for Stryker. Starting jest for each of some thousand mutants would take a day, so this loads the tests
 * once, tries first those that have killed most lately, and stops at the first failure.
 */
class Runner {
  static inject = ['options'];

  constructor({ inProcess }) {
    this.options = inProcess;
    this.coverage = new Map();
    this.stryker = globalThis.__stryker__ ??= {};
    // On disk, since Stryker may start a new process at any time.
    this.timesFile = join(inProcess.cacheFolder, 'times.json');
    this.timesMs = JSON.parse(textOf(this.timesFile) || '{}');
    this.killersFile = join(inProcess.cacheFolder, 'killers.txt');
    const killers = textOf(this.killersFile).split('\n');
    this.lastKill = new Map(killers.map((key, index) => [key, index + 1]));
    this.kills = killers.length;
  }

  capabilities() {
    return { reloadEnvironment: true };
  }

  init() {
    loadTypeScript(this.options.cacheFolder);
    reuseWiring();
    refuseHugeArrays();
    require('fast-check').configureGlobal({ seed: 1, numRuns: this.options.propertyRuns, endOnFailure: true });
    // It would be thrown from a timer, and end the process.
    require('rxjs').config.onUnhandledError = () => undefined;
  }

  async dryRun() {
    pace.isCounting = true;
    this.load();
    const tests = [];
    for (const test of this.suite.tests) {
      const { id, name, fileName } = test;
      const outcome = await this.tryOut(test).catch((error) => ({ status: FAILED, failureMessage: String(error) }));
      if (outcome.status === SKIPPED) delete this.stryker.mutantCoverage.perTest[id];
      tests.push({ id, name, fileName, timeSpentMs: outcome.status === PASSED ? this.timeOf(test) : 0, ...outcome });
    }
    writeFileSync(this.timesFile, JSON.stringify(this.timesMs));
    this.coverage = testsByMutant(this.stryker.mutantCoverage);
    return { status: 'complete', tests, mutantCoverage: this.stryker.mutantCoverage };
  }

  /** Stryker reports only at the end, so each outcome also goes to a log, which can be read meanwhile. */
  async mutantRun(options) {
    const startMs = cpuMs();
    const result = await this.tryMutant(options);
    const { fileName, location, replacement } = options.activeMutant;
    const entry = [result.status, Math.round(cpuMs() - startMs), result.nrOfTests, fileName, location, replacement];
    appendFileSync(join(this.options.cacheFolder, '../progress.jsonl'), `${JSON.stringify(entry)}\n`);
    return result;
  }

  async tryMutant({ activeMutant: { id }, mutantActivation, reloadEnvironment, testFilter, hitLimit }) {
    const { stryker } = this;
    const isStatic = mutantActivation === 'static';
    Object.assign(stryker, { hitCount: 0, hitLimit });
    pace.isCounting = false;
    activate(isStatic ? id : undefined);
    try {
      if (reloadEnvironment || !this.suite) this.load();
    } catch (error) {
      if (!isStatic) throw error;
      return { status: 'killed', killedBy: [], failureMessage: String(error), nrOfTests: 0 };
    }
    const tests = likelyKillersFirst(
      this.latestKillersFirst(testFilter && new Set(testFilter)),
      Number(id),
      this.coverage,
    );
    const endMs = cpuMs() + this.options.mutantBudgetMs;
    for (const [index, test] of tests.entries()) {
      if (cpuMs() > endMs) break;
      activate(id);
      const failure = await failureOf(test);
      if (!failure) continue;
      activate(undefined);
      // A test that fails without the mutant too has been spoilt by an earlier one, and proves nothing.
      if (!isStatic && (await failureOf(test))) {
        this.isSpoilt = true;
        continue;
      }
      if (this.isSpoilt) this.dispose();
      if (failure.isEndless || stryker.hitCount > hitLimit) return { status: 'timeout' };
      this.lastKill.set(keyOf(test), ++this.kills);
      appendFileSync(this.killersFile, `${keyOf(test)}\n`);
      const failureMessage = String(failure.error?.message).slice(0, 200);
      return { status: 'killed', killedBy: [test.id], failureMessage, nrOfTests: index + 1 };
    }
    if (this.isSpoilt) this.dispose();
    return { status: 'survived', nrOfTests: tests.length };
  }

  dispose() {
    this.suite?.close();
    this.suite = undefined;
    this.isSpoilt = false;
  }

  /** A test that is slow, or cannot be run twice, is left out. That can only lower the score. */
  async tryOut(test) {
    const { slowestTestMs } = this.options;
    const key = keyOf(test);
    if (this.timeOf(test) > HOPELESS * slowestTestMs) return { status: SKIPPED };
    this.stryker.currentTestId = test.id;
    Object.assign(pace, { isCounting: true, stepsLeft: NO_LIMIT });
    this.timesMs[key] = await runTest(test);
    pace.isCounting = false;
    if (this.timesMs[key] < 4 * HOPELESS * slowestTestMs)
      this.timesMs[key] = await runTest(test).catch(() => 2 * slowestTestMs);
    return { status: this.timesMs[key] > slowestTestMs ? SKIPPED : PASSED };
  }

  timeOf(test) {
    return this.timesMs[keyOf(test)] ?? 0;
  }

  latestKillersFirst(wanted) {
    const recency = (test) => this.lastKill.get(keyOf(test)) ?? 0;
    return this.suite.tests
      .filter((test) => (wanted ? wanted.has(test.id) : this.timeOf(test) <= this.options.slowestTestMs))
      .sort((a, b) => recency(b) - recency(a) || this.timeOf(a) - this.timeOf(b));
  }

  load() {
    this.dispose();
    pace.stepsLeft = NO_LIMIT;
    const isKept = (file) => UNMUTATED.some((folder) => file.startsWith(resolve(folder) + sep));
    for (const file of Object.keys(require.cache))
      if (file.endsWith('.ts') && !isKept(file)) delete require.cache[file];
    this.suite = loadSuite(this.options.testFiles);
  }
}

const textOf = (file) => (existsSync(file) ? readFileSync(file, 'utf8') : '');

const keyOf = (test) => (test.key ??= `${test.fileName.slice(resolve('test').length)} ${test.name}`);

async function failureOf(test) {
  pace.stepsLeft = MOST_STEPS;
  try {
    await runTest(test);
    return undefined;
  } catch (error) {
    globalThis.jest.restoreAllMocks();
    return { error, isEndless: pace.stepsLeft < 0 };
  }
}

exports.strykerPlugins = [{ kind: 'TestRunner', name: 'in-process', injectableClass: Runner }];
exports.strykerValidationSchema = { properties: { inProcess: { type: 'object' } } };
