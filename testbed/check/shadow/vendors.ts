import type { Part, Vendor } from '../../../pmu/part';
import { amdAnatomy } from './amd';
import type { VendorAnatomy } from './anatomy';
import { intelAnatomy } from './intel';

const anatomies: Record<Vendor, VendorAnatomy> = { amd: amdAnatomy, intel: intelAnatomy };

export const vendorOf = ({ vendor }: Part): VendorAnatomy => anatomies[vendor];
