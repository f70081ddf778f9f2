import { present } from '../../../../base/collections';
import { bitAt, hex, setBitPositions } from '../../../../base/numbers';
import { type Field, fieldsOf, type Layout } from '../../../../pmu/layout';
import { withEvent } from '../../../../pmu/unit';
import { bitList } from '../../describe';
import type { Rule } from '../../rule';
import { catalogMatch } from './known-events';
import { reservedBits } from './reserved-bits';

/** A number too large for its field spills no further than this. */
const SPILL_BITS = 8n;

/** The field whose top the stray bits continue. */
function spillingField(layout: Layout, reserved: bigint): Field | undefined {
  return fieldsOf(layout)
    .map(([, field]) => field)
    .find(({ mask, width }) => {
      const above = bitAt(present(setBitPositions(mask).at(-1)) + 1);
      const room = (above << SPILL_BITS) - above;
      const nextField = layout.declaredMask & room;
      const gap = nextField === 0n ? room : (nextField & -nextField) - above;
      return width > 1 && (reserved & ~gap) === 0n && (reserved & above) !== 0n;
    });
}

export const fieldTruncated: Rule = {
  name: 'field-truncated',
  severity: 'warning',
  summary:
    'A number is too wide for its field, or an event lacks the upper bits of its code or mask, which newer parts keep elsewhere in the control.',
  effect: 'Only the low bits of the number take effect, so the counter counts something else, or nothing.',
  fix: "Check the number against the field's width, and put the upper part of a split field where this part has it.",
  watch: ({ shadow, report }) => ({
    write(access) {
      const reserved = reservedBits(access);
      const { def, value } = access;
      const field = reserved === 0n ? undefined : spillingField(def.layout, reserved);
      // Above a mask, the bits of the core's two rings are a core's value and no larger mask.
      if (!field || (field === def.layout.fields.umask && field.width === 8)) return;
      if (
        def.counter ||
        access.register.governed.some(({ box }) => Object.values(box.filters).includes(access.register))
      )
        report(
          access,
          `${field.name} has ${field.width} bits, and the number runs on into ${bitList(reserved)}; ${hex(field.readWide(value))} is left of it`,
        );
    },
    started({ counter, event, start }) {
      const { whole, verdict } = counter.kind === 'general' ? catalogMatch(shadow.run.catalog, event) : {};
      if (!whole || verdict === 'extra bits' || event.requests.length > 0) return;
      const { fields } = event.unit.control;
      const field = whole.code === event.code ? present(fields.umask) : fields.event;
      report(
        start,
        `this is ${whole.name} without the upper bits of its ${field.name}, as an older layout would pack it`,
        {
          fix: `${field.name} is in bits ${field.bits}. Write ${hex(withEvent(event.unit, event.control, whole.config))}.`,
        },
      );
    },
  }),
};
