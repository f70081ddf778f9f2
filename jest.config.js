module.exports = {
  roots: ['<rootDir>/test'],
  // Tests are transpiled without a type check: `npm run typecheck` covers the source.
  transform: {
    '\\.ts$': [
      'ts-jest',
      { diagnostics: false, tsconfig: { target: 'es2022', module: 'commonjs', isolatedModules: true } },
    ],
  },
  // In jest's sandbox, each use of a global is a call into Node.
  sandboxInjectedGlobals: ['Array', 'BigInt', 'Infinity', 'Map', 'Math', 'Number', 'Object', 'Set', 'String'],
  globalSetup: '<rootDir>/test/support/global-setup.js',
  setupFiles: ['<rootDir>/test/support/seed.ts'],
  reporters: [['default', { summaryThreshold: 0 }], '<rootDir>/test/support/reporter.js'],
  testSequencer: '<rootDir>/test/support/sequencer.js',
  // The default leaves a core idle, which on two cores doubles the time.
  maxWorkers: '100%',
  testTimeout: 120_000,
  // A failed assertion on a bigint cannot cross a process boundary, but it can cross a thread's.
  workerThreads: true,
};
