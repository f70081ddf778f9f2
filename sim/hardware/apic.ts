import type { Part } from '../../pmu/part';
import { apicCounterEntry } from '../../pmu/x86';
import { Device, type DeviceContext, type DeviceKind } from './device';

const { masked } = apicCounterEntry.layout.fields;

/** The part of the local APIC that handles counter interrupts. */
export class LocalApic extends Device {
  constructor(
    context: DeviceContext,
    private readonly masksOnDelivery: boolean,
  ) {
    super(context, []);
  }

  /** Whether an interrupt gets through. One that arrives while the entry is masked is lost. */
  accept(): boolean {
    const entry = this.get(apicCounterEntry);
    if (masked.isSet(entry)) return false;
    if (this.masksOnDelivery) this.set(apicCounterEntry, entry | masked.mask);
    return true;
  }
}

export const apicKind = ({ core, masksPmiOnDelivery }: Part): DeviceKind => ({
  name: 'apic',
  unit: core,
  create: (context) => new LocalApic(context, masksPmiOnDelivery),
});
