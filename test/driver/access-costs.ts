// How many register accesses each of the driver's steps needs. economy.test.ts adds these up into budgets.

export const READ = 1;
/** A write, and the read that shows whether it worked. */
export const WRITE = 2;
/** A read and then a write: to keep other owners' bits, or to save the old value. */
export const UPDATE = READ + WRITE;
/** Saving a register that already holds the right value. The write that follows needs no read-back. */
export const SAVE_AND_REWRITE = READ + 1;
/** A count in PCI space is read high, low, high, and is written as two dwords. */
export const WIDE_READ = 3;
export const WIDE_WRITE = 2 + WIDE_READ;
/** One read of each of `n` control registers, to see who is using them. */
export const scan = (n) => n * READ;

/** One pass over running counters: each count, each control (is it still ours?), and the shared enables and filters. */
export const readCounters = (counters, gates) => 2 * counters * READ + gates * READ;

// Claiming a counter reads each register that could stop it. On a clean machine they need no write.
export const CHECK_FREEZE = READ;
/** Its control. */
export const CLAIM_PLAIN = READ;
/** Its control, and the unit's status. */
export const CLAIM_SERVER = 2 * READ;
/** Its control, the global status and the global control. */
export const CLAIM_AMD = 3 * READ;
/** The same, and PEBS_ENABLE. */
export const CLAIM_INTEL = 4 * READ;
/** A fixed counter's global enable is clear after reset. */
export const CLAIM_FIXED = CLAIM_INTEL + WRITE;

/** Saving a count, writing its start value, and enabling the counter. */
export const START = UPDATE + WRITE;
/** The fixed counters share one control register. */
export const START_FIXED = UPDATE + UPDATE;
/** Saving a count in PCI space, writing its two dwords, and enabling the counter. */
export const START_WIDE = WIDE_READ + WIDE_WRITE + WRITE;
/** If time has passed, the driver checks that a counter is still its own before it writes to it. */
export const RECHECK = READ;
/** If accesses take time, a counter has moved by the end of its start, so its first value must be read. */
export const START_SLOWLY = RECHECK + START + READ;
export const STOP = RECHECK + WRITE;

/** The count and the control. */
export const RESTORE = 2 * WRITE;
/** The count, a look at the shared control, which the stop has already cleared, and the global enable. */
export const RESTORE_FIXED = WRITE + READ + UPDATE;
/** Reading a status register, to clear any overflow of ours. */
export const CHECK_STATUS = READ;
/** The global control and the global status, neither of which needs a write. */
export const CHECK_GLOBALS = READ + CHECK_STATUS;

/** PERF_CAPABILITIES, and a trial read of one full-width alias. */
export const FIND_ALIASES = 2 * READ;

// The client uncore, with two CBos.
/** The two CBos and the ARB have two controls each, and the clock has one. */
export const CLIENT_CONTROLS = 7;
/**
 * Is the global enable clear? Then count the CBos and note which counters it is pausing. Has anyone chosen cores for
 * PMIs? If not, choose them. Then set the enable.
 */
export const ENABLE_CLIENT = READ + READ + scan(CLIENT_CONTROLS) + READ + UPDATE + UPDATE;
/** Has another owner come to depend on the global enable? If not, clear it. */
export const DISABLE_CLIENT = scan(CLIENT_CONTROLS - 1) + UPDATE;

// Skylake-SP, with two CHAs, and memory on two of its six channels.
/** The IDs of two functions at the UBox's address, its node ID and node map, and the bus list's ID and two dwords. */
const FIND_BUSES = 2 * READ + 2 * READ + 3 * READ;
/** Each channel's ID and DIMM slots (a full first slot settles it), then the IDs of the two channels with memory. */
export const FIND_CHANNELS = FIND_BUSES + 6 * READ + (2 * 1 + 4 * 2) * READ + 2 * READ;
/** The capability function's ID, and CAPID6. */
export const FIND_CHAS = 2 * READ;
/** Resetting each filter, and unfreezing the unit control. */
export const openServerBox = (filters) => filters * SAVE_AND_REWRITE + UPDATE;
/** Restoring the filters and the unit control. */
export const closeServerBox = (filters) => filters * WRITE + WRITE + CHECK_STATUS;
export const RESTORE_CHANNEL = WIDE_WRITE + WRITE + closeServerBox(0);
/** The global unfreeze cannot be read back, so it is written twice, after a read of the other bits. */
export const UNFREEZE = READ + 2;
/** The freeze detector's clock counter in the PCU, which has a unit control. */
export const CHECK_CLOCK = readCounters(1, 1);
/** Finding and starting that counter, reading its count and its gate, checking it once, and lifting any freeze. */
export const START_CLOCK = scan(4) + openServerBox(0) + CLAIM_SERVER + START + 2 * READ + CHECK_CLOCK + UNFREEZE;
export const RELEASE_CLOCK = STOP + RESTORE + closeServerBox(0);

// Sampling.
/** Reading the APIC counter entry, which needs no write. */
export const CHECK_APIC = READ;
/** Preloading a counter, and enabling it. */
export const ARM = UPDATE + WRITE;
/** Reading a status register, clearing it, and reading it back. */
export const ACKNOWLEDGE = UPDATE;
/** Has a core counter overflowed, and is it undisturbed? Then pause it in the global control, and read it and its flag. */
export const collect = (gates) => readCounters(1, gates) + UPDATE + 2 * READ;
/** The same for an uncore counter, which is paused in its own control. */
export const collectUncore = (readCount) => readCount + 2 * READ + WRITE + readCount + READ;
/** Acknowledging a core counter's overflow, reloading it, and setting its global enable again. */
export const REARM = ACKNOWLEDGE + WRITE + UPDATE;
/** Stopping a sampled counter, looking for a last overflow, and restoring the counter and the APIC entry. */
export const DISARM = STOP + READ + RESTORE + CHECK_APIC;
