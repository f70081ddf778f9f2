import { present } from '../../base/collections';
import type { RegisterDef } from '../../pmu/register-def';
import type { Counter, Feed } from './counter';
import { Device, type DeviceContext } from './device';

/** Counters that each count one fixed event, from time 0. */
export class FreeRunning extends Device {
  /** @param events each count register, and the event that it counts */
  constructor(
    context: DeviceContext,
    protected readonly events: readonly (readonly [register: RegisterDef, config: bigint])[],
  ) {
    super(
      context,
      events.map(() => context.box.unit),
    );
  }

  override counterAt(register: RegisterDef): Counter | undefined {
    return this.counters[this.events.findIndex(([each]) => each === register)];
  }

  protected override feed(index: number): Feed | undefined {
    return this.feedOf(present(this.events[index])[1]);
  }
}
