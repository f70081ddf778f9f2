import { noteIf, type Rule } from '../../rule';

export const sharedCounterReadTwice: Rule = {
  name: 'shared-counter-read-twice',
  severity: 'warning',
  summary: 'Two CPUs read one shared counter in the same round of reads.',
  effect: 'Both get the same count, so a sum over CPUs has it several times.',
  fix: "Read a counter through one CPU of its unit's scope.",
  leniency: "A note for a free-running counter, such as a sleep state's, which tools average over the CPUs.",
  watch: ({ shadow, report }) => ({
    countRead(counter, access) {
      const { def, cpu, wait } = access;
      const { lastRead } = counter.count;
      if (
        def.scope === 'thread' ||
        lastRead?.wait !== wait ||
        lastRead.cpu.id === cpu.id ||
        shadow.lostCpus.has(lastRead.cpu.id)
      )
        return;
      report(
        access,
        `CPUs ${lastRead.cpu.id} and ${cpu.id} both read ${counter.name}, of which their ${def.scope} has one`,
        noteIf(counter.kind === 'free-running'),
      );
    },
  }),
};
