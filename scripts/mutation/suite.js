const { resolve } = require('node:path');
const { clearTimeout, setTimeout } = require('node:timers');
const { expect } = require('expect');
const { ModuleMocker } = require('jest-mock');
const { bind } = require('jest-each');

/** Loads test files under the few of jest's globals that they use, and gives their tests. */
function loadSuite(files) {
  const tests = [];
  const cleanUps = [];
  let scopes = [];
  const withEach = (define) => Object.assign(define, { each: bind(define, false) });
  const within = (title, body) => {
    const outer = scopes;
    scopes = [...outer, { title, beforeEach: [], afterEach: [] }];
    try {
      body();
    } finally {
      scopes = outer;
    }
  };
  Object.assign(globalThis, {
    expect,
    jest: Object.assign(new ModuleMocker(globalThis), { requireActual: require }),
    describe: withEach(within),
    test: withEach((title, body) => {
      const [{ title: fileName }, ...groups] = scopes;
      const name = [...groups.map((scope) => scope.title), title].join(' ');
      tests.push({ id: String(tests.length), name, fileName, body, scopes });
    }),
    beforeEach: (hook) => scopes.at(-1).beforeEach.push(hook),
    afterEach: (hook) => scopes.at(-1).afterEach.push(hook),
    afterAll: (hook) => cleanUps.push(hook),
  });
  const close = () => cleanUps.splice(0).forEach((hook) => hook());
  try {
    for (const file of files) within(resolve(file), () => require(resolve(file)));
  } catch (error) {
    close();
    throw error;
  }
  return { tests, close };
}

const cpuMs = () => {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
};

const LONGEST_WAIT_MS = 3000;

function inTime(promise) {
  let timer;
  const late = new Promise((_, reject) => (timer = setTimeout(reject, LONGEST_WAIT_MS, new Error('it never ends'))));
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}

/** Throws what the test throws. It gives the CPU time that it took. */
async function runTest({ body, scopes }) {
  const startMs = cpuMs();
  try {
    for (const hook of scopes.flatMap((scope) => scope.beforeEach)) await hook();
    const result = body();
    if (result instanceof Promise) await inTime(result);
  } finally {
    for (const hook of scopes.flatMap((scope) => scope.afterEach).reverse()) await hook();
  }
  return cpuMs() - startMs;
}

module.exports = { cpuMs, loadSuite, runTest };
