import { affects, forceAbort, transactionCounter } from '../../../../pmu/intel/errata';
import type { Rule } from '../../rule';
import type { RegisterAccess } from '../../shadow/state';

const { abort } = forceAbort.layout.fields;
const { leaf, edx, counter: affectedCounter } = transactionCounter;

export const tfaPmc3: Rule = {
  name: `erratum-exposed:${transactionCounter.name}`,
  severity: 'error',
  summary: 'Counter 3 is used on a processor with the TSX force-abort microcode, while bit 0 of MSR 0x10F is clear.',
  effect: 'TSX transactions change the counter and its control, although CPUID still reports the counter as available.',
  fix: 'Use counters 0 to 2, or set bit 0 of MSR 0x10F while counting and restore it afterwards.',
  leniency:
    'The rule applies only once the checker knows that the microcode is loaded: from CPUID, from an access to MSR 0x10F, or from the fault of the same name.',
  watch({ shadow, report }) {
    const { spec, model } = shadow.run;
    if (!affects(transactionCounter, spec.part)) return {};
    let hasMicrocode = model?.hasFault(transactionCounter.name) ?? false;
    let alwaysAborts = false;
    const noteAccess = ({ def, transfer }: RegisterAccess): void => {
      hasMicrocode ||= def === forceAbort && !transfer.error;
    };
    return {
      query(query) {
        if (query.kind !== 'cpuid' || query.leaf !== leaf || query.subleaf !== 0 || !query.result) return;
        hasMicrocode ||= edx.hasForceAbort.isSet(BigInt(query.result.edx));
        alwaysAborts = edx.alwaysAborts.isSet(BigInt(query.result.edx));
      },
      read: noteAccess,
      write: noteAccess,
      measuring({ counter: { kind, index, box, name }, start }) {
        if (
          !hasMicrocode ||
          alwaysAborts ||
          box.unit !== spec.part.core ||
          kind !== 'general' ||
          index !== affectedCounter
        )
          return;
        const held = shadow.register(forceAbort, box.cpu).bits(abort.mask);
        if (held === 0n || (held === undefined && !shadow.run.isExcerpt))
          report(start, `${name} is used while ${abort.name} is clear`);
      },
    };
  },
};
