import { field } from '../register';

export const featureLeaf = {
  number: 1,
  ebx: { cpusInSocket: field('MaxLogicalIds', '23:16'), apicId: field('InitialApicId', '31:24') },
  ecx: { perfCapabilities: field('PDCM', 15) },
};

export const cacheLeaf = {
  number: 4,
  eax: {
    type: field('CacheType', '4:0'),
    level: field('CacheLevel', '7:5'),
    sharersLessOne: field('MaxSharingIds', '25:14'),
    coresLessOne: field('MaxCoreIds', '31:26'),
  },
};

export const powerLeaf = { number: 6, ecx: { aperfMperf: field('EffectiveFrequency', 0) } };

export const extendedFeatureLeaf = {
  number: 7,
  ebx: { sgx: field('SGX', 2), hle: field('HLE', 4), rtm: field('RTM', 11), trace: field('PT', 25) },
};

/** A set bit of EBX means that an architectural event is missing. */
export const perfmonLeaf = {
  number: 0xa,
  eax: {
    version: field('Version', '7:0'),
    counters: field('Counters', '15:8'),
    width: field('Width', '23:16'),
    events: field('Events', '31:24'),
  },
  edx: { counters: field('FixedCounters', '4:0'), width: field('FixedWidth', '12:5') },
};

/** Sub-leaf 0 is for threads and 1 for cores. EDX is the x2APIC ID. */
export const topologyLeaf = { number: 0xb, eax: { shift: field('Shift', '4:0') } };
