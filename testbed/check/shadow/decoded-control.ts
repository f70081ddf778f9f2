import type { Catalog } from '../../../events/catalog';
import { describeControl } from '../../../events/describe-control';
import type { EventSpec } from '../../../events/event-spec';
import { cached, lazy } from '../../../base/collections';
import { hex } from '../../../base/numbers';
import { filtersOf, poolChoices } from '../../../pmu/filter';
import { configMask, type Filter, isEnabledBy, type UnitType } from '../../../pmu/unit';

/** A control value, decoded. */
export interface DecodedControl {
  readonly unit: UnitType;
  readonly control: bigint;
  readonly code: number;
  readonly umask: number;
  readonly isEnabled: boolean;
  readonly interrupts: boolean;
  readonly filters: readonly Filter[];
  /** The requested events that this control value programs, ignoring their filter registers. */
  readonly requests: readonly EventSpec[];
  name(): string;
}

const MOST_REMEMBERED = 4096;

function isControlOf({ unit, control: wanted }: EventSpec, control: bigint): boolean {
  const { usr, os, any } = unit.control.fields;
  const mask = configMask(unit) | (usr?.mask ?? 0n) | (os?.mask ?? 0n);
  // A fixed counter's event has a second code, for the programmable counters.
  const twins = (unit.fixed ?? []).flatMap(({ config, general }) =>
    general === undefined
      ? []
      : [wanted ^ config ^ general].filter(() =>
          [config, general].includes(wanted & configMask(unit) & ~(any?.mask ?? 0n)),
        ),
  );
  const choices = [wanted, ...twins, ...poolChoices(unit, wanted).map((choice) => choice.control)];
  return choices.some((choice) => ((choice ^ control) & mask) === 0n);
}

/** Decodes control values. A run uses few of them, so they are cached. */
export class ControlDecoder {
  private readonly byUnit = new Map<UnitType, Map<bigint, DecodedControl>>();

  constructor(
    private readonly catalog: Catalog,
    private readonly requested: readonly EventSpec[],
  ) {}

  of(unit: UnitType, control: bigint): DecodedControl {
    const known = cached(this.byUnit, unit, () => new Map<bigint, DecodedControl>());
    if (known.size > MOST_REMEMBERED) known.clear();
    return cached(known, control, () => {
      const { event, umask, int } = unit.control.fields;
      const code = event.read(control);
      return {
        unit,
        control,
        code,
        umask: umask?.read(control) ?? 0,
        isEnabled: isEnabledBy(unit, control),
        interrupts: int?.isSet(control) ?? false,
        filters: filtersOf(unit, control),
        requests: this.requested.filter((each) => each.unit === unit && isControlOf(each, control)),
        name: lazy(() => describeControl(this.catalog, unit, control) ?? `event ${hex(code)}`),
      };
    });
  }
}
