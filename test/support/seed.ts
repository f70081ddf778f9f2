import fc from 'fast-check';

// Seeded, so that CI is repeatable. PMULAB_SEED and PMULAB_RUNS widen the search by hand.
fc.configureGlobal({
  seed: Number(process.env.PMULAB_SEED ?? 1),
  numRuns: Number(process.env.PMULAB_RUNS ?? 60),
});
