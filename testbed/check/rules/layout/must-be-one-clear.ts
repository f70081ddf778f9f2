import { unitControlLayout } from '../../../../pmu/intel/server-uncore';
import type { Rule } from '../../rule';
import { isWriteBack } from '../../shadow/access';

const { mustBeOne } = unitControlLayout.fields;

export const mustBeOneClear: Rule = {
  name: 'must-be-one-clear',
  severity: 'note',
  summary: "A Skylake-SP unit control is written with bits 17:16 clear, although Intel's manual says to set them.",
  effect: 'No harm is known. Linux never sets these bits.',
  fix: 'Add 0x30000 to every value, or 0x10000 for a CHA or the PCU, as PCM does.',
  watch: ({ report }) => ({
    write(access) {
      if (access.def.layout === unitControlLayout && !mustBeOne.isSet(access.value) && !isWriteBack(access))
        report(access, `bits ${mustBeOne.bits} of ${access.def.name} are clear`);
    },
  }),
};
