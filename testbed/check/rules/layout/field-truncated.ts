import { present } from '../../../../base/collections';
import { bitAt, hex, setBitPositions } from '../../../../base/numbers';
import { type Field, fieldsOf, type Layout } from '../../../../pmu/layout';
import { withEvent } from '../../../../pmu/unit';
import { bitList } from '../../describe';
import { unlistedEvent } from '../../hints';
import type { Rule } from '../../rule';
import { reservedBits } from './reserved-bits';

/** Reserved bits further above a field than this are not taken for part of its number. */
const SPILL_BITS = 8n;

/** The field that lies directly below the reserved bits that were written. */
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
    'A number is too wide for its field, or an event lacks the upper bits of its code or unit mask. Newer processors keep those upper bits in a separate place in the control.',
  effect: 'Only the low bits of the number take effect, so the counter counts something else, or nothing.',
  fix: "Check the number against the field's width. If the field is split, put its upper bits where this processor has them.",
  watch: ({ shadow, report }) => ({
    write(access) {
      const reserved = reservedBits(access);
      const { def, value } = access;
      const field = reserved === 0n ? undefined : spillingField(def.layout, reserved);
      // The two bits above an 8-bit unit mask are more likely the user and kernel bits of a core's control.
      if (!field || (field === def.layout.fields.umask && field.width === 8)) return;
      if (
        def.counter ||
        access.register.governed.some(({ box }) => Object.values(box.filters).includes(access.register))
      )
        report(
          access,
          `${field.name} has ${field.width} bits, but the number extends into ${bitList(reserved)}; the field gets only ${hex(field.readWide(value))}`,
        );
    },
    started({ counter, event, start }) {
      const unlisted = counter.kind === 'general' ? unlistedEvent(shadow.run.catalog, event) : undefined;
      const whole = unlisted?.truncated;
      if (!whole || unlisted.hasExtraBits || event.requests.length > 0) return;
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
