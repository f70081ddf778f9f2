// What each preset's CPUID says beyond its counters and topology, from InstLatx64's dumps of the server parts. Resource
// monitoring, Intel's speculation controls and Zen 3's branch sampling are left out, since their MSRs are not modelled.

type Words = readonly number[];

export interface ZenChip {
  readonly lastExtendedLeaf: number;
  /** ECX of leaf 1. */
  readonly features: number;
  /** The sub-leaves of leaf 7. */
  readonly moreFeatures: readonly Words[];
  /** The XSAVE state components beyond x87 and SSE, by their bit in XCR0. */
  readonly xsaveBits: readonly number[];
  /** Leaf 0x80000005, and EAX to ECX of leaf 0x80000006: the TLBs, the L1 caches and the L2. */
  readonly firstLevel: Words;
  readonly secondLevel: readonly [number, number, number];
  /** EAX and EBX of leaf 0x80000008. */
  readonly sizes: readonly [number, number];
  /** EAX of leaf 0x80000021. */
  readonly extendedFeatures: number;
  /** The ways and sets of the L1D, the L1I, the L2 and one complex's L3. */
  readonly caches: readonly (readonly [ways: number, sets: number])[];
}

export const zenChips: Readonly<Record<string, ZenChip>> = {
  zen5: {
    lastExtendedLeaf: 0x8000_0028,
    features: 0x7efa_320b,
    moreFeatures: [[1, 0xf1bf_07ab, 0x1941_5fce, 0x110], [0x30]],
    xsaveBits: [2, 5, 6, 7, 9],
    firstLevel: [0xff60_ff40, 0xff60_ff40, 0x300c_0140, 0x2008_0140],
    secondLevel: [0x4080_2040, 0x6080_4040, 0x0400_8140],
    sizes: [0x3934, 0x79be_f25f],
    extendedFeatures: 0xd93f_ffcf,
    // prettier-ignore
    caches: [[12, 64], [8, 64], [16, 1024], [16, 32_768]],
  },
  zen4: {
    lastExtendedLeaf: 0x8000_0028,
    features: 0x7efa_320b,
    moreFeatures: [[1, 0xf1bf_07a9, 0x0041_5fce, 0x10], [0x20]],
    xsaveBits: [2, 5, 6, 7, 9],
    firstLevel: [0xff48_ff40, 0xff48_ff40, 0x2008_0140, 0x2008_0140],
    secondLevel: [0x5c00_2200, 0x6c00_4200, 0x0400_6140],
    sizes: [0x3934, 0x79be_f25f],
    extendedFeatures: 0x0006_2fcf,
    // prettier-ignore
    caches: [[8, 64], [8, 64], [8, 2048], [16, 32_768]],
  },
  zen3: {
    lastExtendedLeaf: 0x8000_0023,
    features: 0x7efa_320b,
    moreFeatures: [[0, 0x219c_07a9, 0x0040_068c, 0x10]],
    xsaveBits: [2, 9],
    firstLevel: [0xff40_ff40, 0xff40_ff40, 0x2008_0140, 0x2008_0140],
    secondLevel: [0x4800_2200, 0x6800_4200, 0x0200_6140],
    sizes: [0x3030, 0x11be_f75f],
    extendedFeatures: 0x204d,
    // prettier-ignore
    caches: [[8, 64], [8, 64], [8, 1024], [16, 32_768]],
  },
  zen2: {
    lastExtendedLeaf: 0x8000_0020,
    features: 0x7ef8_320b,
    moreFeatures: [[0, 0x219c_01a9, 0x0040_0004]],
    xsaveBits: [2],
    firstLevel: [0xff40_ff40, 0xff40_ff40, 0x2008_0140, 0x2008_0140],
    secondLevel: [0x4800_6400, 0x6800_6400, 0x0200_6140],
    sizes: [0x3030, 0x018c_b757],
    extendedFeatures: 0,
    // prettier-ignore
    caches: [[8, 64], [8, 64], [8, 1024], [16, 16_384]],
  },
};
