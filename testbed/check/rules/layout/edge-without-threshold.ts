import { noteIf, type Rule } from '../../rule';

export const edgeWithoutThreshold: Rule = {
  name: 'edge-without-threshold',
  severity: 'warning',
  summary: 'Edge or invert is set with a threshold of 0.',
  effect: "Skylake-SP's uncore does not allow either without a threshold. Elsewhere, invert is ignored.",
  fix: 'Set a threshold of 1 or more.',
  leniency:
    "A note for invert outside that uncore, since some of Intel's own encodings have it. Edge is allowed there.",
  watch: ({ report }) => ({
    started({ counter, event: { unit, control }, start }) {
      const { edge, inv, cmask } = unit.control.fields;
      if (!cmask || cmask.isSet(control)) return;
      const field = [unit.edgeNeedsThreshold ? edge : undefined, inv].find((each) => each?.isSet(control));
      if (field)
        report(
          start,
          `${counter.name} has ${field.name} set, and ${cmask.name} is 0`,
          noteIf(!unit.edgeNeedsThreshold),
        );
    },
  }),
};
