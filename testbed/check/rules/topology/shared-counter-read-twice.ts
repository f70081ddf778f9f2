import { noteIf, type Rule } from '../../rule';

export const sharedCounterReadTwice: Rule = {
  name: 'shared-counter-read-twice',
  severity: 'warning',
  summary: 'Two CPUs read one shared counter in the same round of reads.',
  effect: 'Both CPUs get the same count, so a sum over the CPUs includes it several times.',
  fix: 'Read a shared counter through only one of the CPUs that share it.',
  leniency:
    "It is a note for a free-running counter, such as a sleep state's, because tools average those over the CPUs.",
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
        `CPUs ${lastRead.cpu.id} and ${cpu.id} both read ${counter.name}, which their whole ${def.scope} shares`,
        noteIf(counter.kind === 'free-running'),
      );
    },
  }),
};
