import { noteIf, type Rule } from '../../rule';

export const edgeWithoutThreshold: Rule = {
  name: 'edge-without-threshold',
  severity: 'warning',
  summary: 'A control sets the edge or the invert bit, but its threshold is 0.',
  effect: "Skylake-SP's uncore allows neither bit without a threshold. Other units ignore the invert bit.",
  fix: 'Set a threshold of 1 or more.',
  leniency:
    "Outside Skylake-SP's uncore, the invert bit is a note, because some of Intel's own encodings set it. The edge bit is allowed there.",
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
