import type { Rule } from '../../rule';

export const zeroWrittenToW1c: Rule = {
  name: 'zero-written-to-w1c',
  severity: 'warning',
  summary: 'A 0 is written to a register whose bits are cleared by writing 1.',
  effect: 'Nothing changes, so the bits that were set stay set.',
  fix: 'Write a 1 in each bit that is to be cleared, such as the value that was read.',
  leniency: 'Writing back a status that was just read as 0 is not reported.',
  watch: ({ report }) => ({
    write(access) {
      const status = access.register.clears;
      if (!status || access.value !== 0n) return;
      const { lastRead } = status;
      if (lastRead?.wait === access.wait && lastRead.value === 0n) return;
      report(access, `writing 0 to ${access.def.name} clears nothing`);
    },
  }),
};
