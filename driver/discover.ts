import { hex } from '../pmu/base/numbers';
import type { Bus } from '../pmu/bus';
import { identityFrom } from '../pmu/cpuid';
import type { Part, Vendor } from '../pmu/part';
import { identifyPart } from '../pmu/parts';
import { discoverAmd } from './amd/discover';
import type { Discovery } from './box-driver';
import { DriverError } from './driver-error';
import { discoverIntel } from './intel/discover';

const discoverers: Record<Vendor, (bus: Bus, part: Part, cpu: number) => Discovery> = {
  amd: discoverAmd,
  intel: discoverIntel,
};

/** Makes no write. A part that we do not know is refused, because parts reuse addresses for different things. */
export function discover(bus: Bus): Discovery {
  const [cpu] = bus.onlineCpus();
  if (cpu === undefined) throw new DriverError('no CPU is online');
  const identity = identityFrom(bus.cpuid(cpu, 0), bus.cpuid(cpu, 1).eax);
  const part = identifyPart(identity);
  if (!part) {
    const { vendorId, family, model, stepping } = identity;
    throw new DriverError(
      `this processor is not supported: ${vendorId}, family ${hex(family)}, model ${hex(model)}, stepping ${stepping}`,
    );
  }
  return discoverers[part.vendor](bus, part, cpu);
}
