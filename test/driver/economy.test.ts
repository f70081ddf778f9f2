// On a host each access is a system call, so each step of a measurement has a budget: the accesses that it needs.
import {
  ACKNOWLEDGE,
  ARM,
  CHECK_APIC,
  CHECK_CLOCK,
  CHECK_FREEZE,
  CHECK_GLOBALS,
  CHECK_STATUS,
  CLAIM_AMD,
  CLAIM_FIXED,
  CLAIM_INTEL,
  CLAIM_PLAIN,
  CLAIM_SERVER,
  CLIENT_CONTROLS,
  closeServerBox,
  collect,
  collectUncore,
  DISABLE_CLIENT,
  DISARM,
  ENABLE_CLIENT,
  FIND_ALIASES,
  FIND_CHANNELS,
  FIND_CHAS,
  openServerBox,
  READ,
  readCounters,
  REARM,
  RECHECK,
  RELEASE_CLOCK,
  RESTORE,
  RESTORE_CHANNEL,
  RESTORE_FIXED,
  SAVE_AND_REWRITE,
  scan,
  START,
  START_CLOCK,
  START_FIXED,
  START_SLOWLY,
  START_WIDE,
  STOP,
  UNFREEZE,
  UPDATE,
  WIDE_READ,
  WIDE_WRITE,
  WRITE,
} from './access-costs';
import { bench, FAST, SLOW } from './rig';

const [DCLK, OFFCORE] = ['uncore_imc_0/event=0xff/', 'cpu/event=0xb7,umask=1,offcore_rsp=0x10001/'];
const CROWD = [SLOW, 'instructions:c=2', 'cycles:c=1', 'branches'];
/** This also turns off the spare counter of cycles, which has a test of its own. */
const NO_POLLS = { duration: '1h', poll: '2h' };
const slow = { faults: ['access-time=100ns'] };

/** A step with no budget may make no access, and nor may anything after the last step. */
function expectWithin(rig, steps, budgets) {
  for (const [name, step] of Object.entries({ ...steps, afterwards: () => rig.machine.advance('1h') })) {
    step();
    const excess = rig.accesses.splice(0).length - (budgets[name] ?? 0);
    expect({ name, excess: Math.max(0, excess) }).toEqual({ name, excess: 0 });
  }
}

/** Starts `events`, runs for two and a half turns, reads, adds and removes the event `added`, and stops. */
function expectCountingWithin(rig, events, added, budgets, pace = NO_POLLS) {
  let measurement;
  const steps = {
    start: () => (measurement = rig.start({ events, turn: '20us', ...pace })),
    run: () => rig.run(50_000),
    read: () => measurement.read(),
    add: () => measurement.add({ events: added }),
    remove: () => measurement.remove({ events: added }),
    stop: () => measurement.stop(),
  };
  expectWithin(rig, steps, budgets);
}

/** In this run FAST overflows twice, and an event that happens once in a cycle overflows once. */
function expectSamplingWithin(rig, events, freeze, budgets) {
  let run;
  const steps = {
    start: () => (run = rig.sample({ events, period: 2000, freeze })),
    run: () => rig.run(2500),
    stop: () => run.sampling.stop(),
  };
  expectWithin(rig, steps, budgets);
}

describe('counting', () => {
  test('on zen5, with the TSC', () => {
    const read = readCounters(1, 2) + READ;
    expectCountingWithin(bench('zen5'), [FAST, 'tsc'], SLOW, {
      start: scan(6) + CHECK_FREEZE + CLAIM_AMD + START + READ,
      read,
      add: readCounters(1, 2) + scan(5) + CLAIM_AMD + START,
      remove: readCounters(2, 2) + scan(4) + WRITE + RESTORE + CHECK_GLOBALS,
      stop: read + STOP + RESTORE + CHECK_GLOBALS,
    });
  });

  test('on zen5, with the spare counter of cycles', () => {
    // APERF, MPERF and the TSC are tried once. An interval starts with those and the count, and a check needs two of them.
    const [clocks, check] = [3 * READ, 2 * READ];
    const read = readCounters(2, 2) + check;
    const budgets = {
      start: clocks + scan(6) + CHECK_FREEZE + 2 * (CLAIM_AMD + START) + clocks + READ,
      read,
      add: read + scan(4) + CLAIM_AMD + START,
      remove: readCounters(3, 2) + check + scan(3) + WRITE + RESTORE + CHECK_GLOBALS,
      stop: read + 2 * (STOP + RESTORE) + CHECK_GLOBALS,
    };
    expectCountingWithin(bench('zen5'), [FAST], SLOW, budgets, {});
  });

  // When accesses take time, a box is scanned for the plan and again for the claim, and once every counter has started,
  // they are all read again so that their totals begin together.
  test('on zen5, with two UMCs and the L3, when accesses take time', () => {
    const read = readCounters(3, 2);
    expectCountingWithin(bench('zen5', slow), [FAST, 'umc_mem_clk'], 'l3_lookup_state', {
      start: 2 * scan(6 + 4 + 4) + CHECK_FREEZE + CLAIM_AMD + 2 * CLAIM_PLAIN + 3 * (START_SLOWLY + READ),
      read,
      add: 2 * scan(6) + CLAIM_PLAIN + START_SLOWLY + READ,
      remove: readCounters(1, 0) + 2 * scan(5) + STOP + RESTORE,
      stop: read + 3 * (STOP + RESTORE) + CHECK_GLOBALS,
    });
  });

  describe('on silvermont, with one fixed counter, and four events on two general ones', () => {
    const read = readCounters(3, 1);
    const start = FIND_ALIASES + scan(3) + CHECK_FREEZE + 2 * (CLAIM_INTEL + START) + CLAIM_FIXED + START_FIXED;
    // Each general counter is stopped, zeroed and started.
    const changeTurn = read + 2 * 3 * WRITE;
    const stop = read + 2 * (STOP + RESTORE) + RECHECK + UPDATE + RESTORE_FIXED + CHECK_STATUS;

    test('when accesses take no time', () => {
      const budgets = { start, run: 2 * changeTurn, read, add: READ, remove: READ, stop };
      expectCountingWithin(bench('silvermont'), [...CROWD, FAST], 'tsc', budgets);
    });

    test('when accesses take time', () => {
      // Both changes read the box before and after, scan the fixed control twice, and recheck four counters.
      const change = read + readCounters(4, 1) + 2 * scan(1) + 4 * RECHECK;
      expectCountingWithin(bench('silvermont', slow), [...CROWD, FAST], 'cycles', {
        start: start + scan(3) + 3 * (RECHECK + 2 * READ),
        // All three counters are rechecked before the stops and before the starts, and the two new ones are read.
        run: 2 * (changeTurn + 2 * 3 * RECHECK + 2 * READ),
        read,
        add: change + CLAIM_FIXED + START_FIXED + READ,
        remove: change + UPDATE + RESTORE_FIXED + CHECK_STATUS,
        stop,
      });
    });
  });

  test('on two haswell siblings, with a filter, an event that cannot be counted, and one that leaks', () => {
    // A plan scans the sibling's general counters for leaks, its own for filters, and its own and the fixed for owners.
    const plan = (unused) => 3 * scan(unused) + scan(1);
    const read = readCounters(2, 2) + scan(2);
    // Two counters start, after a further scan for leaks and one for filters. One of them sets its filter.
    const start = CHECK_FREEZE + 2 * (CLAIM_INTEL + START) + 2 * scan(2) + UPDATE;
    const events = [SLOW, OFFCORE, 'OFFCORE_RESPONSE'];
    expectCountingWithin(bench('haswell', { settings: { smt: true } }), events, 'r81d0', {
      start: FIND_ALIASES + 2 * (plan(4) + start),
      // While an event has no counter, each read looks whether it could have one now.
      read: 2 * (read + plan(2)),
      // The event that leaks takes an idle counter beside its own, of which only the control is ever read.
      add: 2 * (read + plan(2) + 2 * CLAIM_INTEL + START),
      remove: 2 * (readCounters(3, 2) + READ + plan(0) + WRITE + RESTORE + READ + 2 * CHECK_GLOBALS),
      // The filter is restored after a scan for other users.
      stop: 2 * (read + 2 * (STOP + RESTORE) + scan(2) + WRITE + CHECK_GLOBALS),
    });
  });

  test('on the client uncore, with a count in memory space and two CBos', () => {
    const read = readCounters(1, 1) + READ;
    const rig = bench('skylake', { workload: { extends: 'mixed' } });
    expectCountingWithin(rig, ['UNC_CLOCK.SOCKET', 'DRAM_DATA_READS'], 'UNC_CBO_CACHE_LOOKUP.ANY_MESI', {
      // The host bridge's ID and the two dwords of its base address come first.
      start: 3 * READ + scan(1) + ENABLE_CLIENT + CLAIM_PLAIN + START + READ,
      // The count in memory space has left 0, so it is not dead.
      run: READ,
      read,
      // Each CBo makes the three reads of the global control that enabling takes, and finds nothing to write.
      add: 2 * (scan(2) + 3 * READ + CLAIM_PLAIN + START),
      remove: 2 * (readCounters(1, 1) + scan(1) + WRITE + RESTORE) + READ,
      stop: read + STOP + RESTORE + DISABLE_CLIENT,
    });
  });

  test('on skylake, with the TSX erratum, when an allowlist refuses the fixed counters and the uncore', () => {
    const checkTsx = READ;
    const plan = checkTsx + scan(9) + checkTsx;
    // The write of the start value is refused, and the claim is undone, in which the count only needs reading.
    const refusedFixed = CLAIM_FIXED + SAVE_AND_REWRITE + 2 * READ + UPDATE + CHECK_STATUS;
    const read = readCounters(1, 2) + checkTsx;
    const rig = bench('skylake', { faults: ['allowlist', 'tfa-pmc3'] });
    expectCountingWithin(rig, [FAST, 'ref-cycles'], 'UNC_CLOCK.SOCKET', {
      start: FIND_ALIASES + 2 * plan + CHECK_FREEZE + 2 * refusedFixed + CLAIM_INTEL + START,
      read: read + checkTsx + scan(8),
      // The host bridge's ID, and refused reads of the counter's control and of the global control.
      add: 3 * READ,
      stop: read + STOP + RESTORE + CHECK_GLOBALS,
    });
  });

  describe('on skylake-sp', () => {
    const startChannel = FIND_CHANNELS + scan(5) + openServerBox(0) + CLAIM_SERVER + START_WIDE;
    const readChannel = WIDE_READ + 2 * READ;

    test('with a memory channel, two CHAs and a core', () => {
      const read = readChannel + 2 * readCounters(1, 1) + CHECK_CLOCK;
      expectCountingWithin(bench('skylake-sp'), [DCLK, 'UNC_CHA_CLOCKTICKS'], FAST, {
        start: startChannel + FIND_CHAS + 2 * (scan(4) + openServerBox(2) + CLAIM_SERVER + START) + START_CLOCK,
        // The freeze detector learns its clock's rate after 1 µs and 9 µs.
        run: 2 * CHECK_CLOCK,
        read,
        add: FIND_ALIASES + scan(9) + CHECK_FREEZE + CLAIM_FIXED + START_FIXED,
        remove: readCounters(1, 2) + scan(9) + UPDATE + RESTORE_FIXED + CHECK_STATUS,
        stop: read + RELEASE_CLOCK + STOP + RESTORE_CHANNEL + 2 * (STOP + scan(3) + RESTORE + closeServerBox(2)),
      });
    });

    test('when accesses take time, and an event of the PCU moves the freeze detector to the UBox', () => {
      // The detector now reads its clock twice. The UBox has no unit control to check.
      const [checkPcuClock, checkUboxClock] = [CHECK_CLOCK + READ, readCounters(1, 0) + READ];
      const startUboxClock = scan(3) + CLAIM_PLAIN + START + READ + checkUboxClock + UNFREEZE;
      const startPcu = 2 * scan(4) + openServerBox(1) + CLAIM_SERVER + START_SLOWLY + READ;
      expectCountingWithin(bench('skylake-sp', slow), [DCLK], 'UNC_P_CLOCKTICKS', {
        start: startChannel + scan(5) + RECHECK + 2 * WIDE_READ + (START_CLOCK + READ) + checkPcuClock,
        read: readChannel + checkPcuClock,
        add: checkPcuClock + RELEASE_CLOCK + startPcu + startUboxClock + checkUboxClock,
        // The PCU is scanned for the plan, for the claim, and for other users of its filter.
        remove: readCounters(1, 1) + 2 * checkUboxClock + 3 * scan(3) + STOP + RESTORE + closeServerBox(1),
        stop: readChannel + checkUboxClock + STOP + RESTORE + STOP + RESTORE_CHANNEL,
      });
    });

    test('under lockdown, where each box is given up at its first write', () => {
      // The unit control is saved, the write is refused, and a second read finds nothing to restore.
      const refusedOpen = READ + 1 + READ;
      expectCountingWithin(bench('skylake-sp', { faults: ['lockdown'] }), [DCLK], 'UNC_IIO_CLOCKTICKS', {
        start: FIND_CHANNELS + scan(5) + refusedOpen,
        add: 4 * (scan(4) + refusedOpen),
      });
    });
  });
});

describe('sampling', () => {
  // A box is scanned for the plan, for whether a freeze would stop another owner, and for idle counters' stale status.
  const prepare = (controls, unused) => 2 * scan(controls) + CHECK_FREEZE + scan(unused) + CHECK_STATUS;
  // The last collection leaves the counter paused, so its global enable must be set again.
  const finish = (gates) => collect(gates) + DISARM + UPDATE + CHECK_STATUS;
  // Intel parts mask the APIC entry at each PMI.
  const intelPmi = UPDATE + collect(1) + REARM;

  test('on zen5, with the freeze', () => {
    expectSamplingWithin(bench('zen5'), [FAST], true, {
      start: prepare(6, 5) + CLAIM_AMD + UPDATE + CHECK_APIC + ARM,
      // Each PMI also scans for a new owner, whom the freeze would stop.
      run: 2 * (CHECK_APIC + collect(2) + REARM + scan(5)),
      stop: finish(2) + UPDATE,
    });
  });

  test('on nehalem, where the freeze clears the global control', () => {
    const noteOtherOwners = READ + scan(4);
    expectSamplingWithin(bench('nehalem'), [SLOW], true, {
      start: prepare(5, 4) + CLAIM_INTEL + UPDATE + noteOtherOwners + CHECK_APIC + ARM,
      // The pause needs no write, but other owners' enables do. Then it scans for a new owner, and notes them again.
      run: intelPmi - WRITE + (noteOtherOwners + WRITE) + scan(4) + noteOtherOwners,
      stop: finish(1) + UPDATE,
    });
  });

  test("on nehalem, without the freeze, and with two of someone else's NMIs", () => {
    expectSamplingWithin(bench('nehalem', { faults: ['foreign-nmi'] }), [SLOW], false, {
      start: prepare(5, 4) + CLAIM_INTEL + READ + CHECK_APIC + ARM,
      run: intelPmi + 2 * (CHECK_APIC + READ),
      stop: finish(1) + READ,
    });
  });

  test('on skylake, with a core counter and the uncore clock, which overflow together', () => {
    const core = FIND_ALIASES + prepare(9, 8) + CLAIM_INTEL + READ;
    // The host bridge's ID, the scans for the plan and for the freeze, then stale status in the uncore and in the core,
    // the routing of PMIs, and the freeze bit.
    const uncore = READ + scan(1) + scan(CLIENT_CONTROLS) + 2 * CHECK_STATUS + UPDATE + READ;
    expectSamplingWithin(bench('skylake'), [SLOW, 'UNC_CLOCK.SOCKET'], false, {
      start: core + uncore + ENABLE_CLIENT + CLAIM_PLAIN + CHECK_APIC + 2 * ARM,
      // The uncore's overflow shows in two status registers. Its counter is reloaded and enabled, and its gate read.
      run: UPDATE + collect(2) + REARM + collectUncore(READ) + 2 * ACKNOWLEDGE + 2 * WRITE + READ,
      stop: finish(2) + READ + collectUncore(READ) + STOP + READ + RESTORE + DISABLE_CLIENT + 2 * CHECK_STATUS,
    });
  });

  test('on knc, which has no freeze and no PEBS, and whose global enables start clear', () => {
    expectSamplingWithin(bench('knc'), [FAST], true, {
      start: scan(2) + CHECK_FREEZE + scan(1) + CHECK_STATUS + (CLAIM_AMD + WRITE) + CHECK_APIC + ARM,
      run: 2 * intelPmi,
      stop: collect(1) + DISARM + CHECK_GLOBALS,
    });
  });

  test('on a memory channel of skylake-sp, whose overflow freezes the whole socket', () => {
    // Two M2Ms' IDs, three UPI links' IDs and states, and those states again for the M3UPIs.
    const findOtherBoxes = FIND_CHAS + 2 * READ + 3 * 2 * READ + 3 * READ;
    // The UBox, the PCU, two CHAs, four IIOs, four IRPs, two channels and two M2Ms.
    const scanSocket = scan(3 + 4 + 2 * 4 + 4 * 4 + 4 * 2 + 2 * 5 + 2 * 4);
    // Stale status is checked in the uncore and in the core, and then PMIs are routed.
    const open = scan(5) + openServerBox(0) + CLAIM_SERVER + scan(4) + 2 * CHECK_STATUS + UPDATE;
    const arm = WIDE_READ + WIDE_WRITE + WRITE;
    const disarm = STOP + WIDE_READ + UNFREEZE + CHECK_APIC + RESTORE_CHANNEL + UPDATE + 2 * CHECK_STATUS;
    expectSamplingWithin(bench('skylake-sp'), [DCLK], false, {
      start: FIND_CHANNELS + findOtherBoxes + scanSocket + open + UNFREEZE + START_CLOCK + CHECK_APIC + arm,
      // The overflow shows in the status of the unit, of the uncore and of the core.
      run: CHECK_CLOCK + UPDATE + collectUncore(WIDE_READ) + 3 * ACKNOWLEDGE + WIDE_WRITE + WRITE + UNFREEZE,
      stop: collectUncore(WIDE_READ) + CHECK_CLOCK + disarm + RELEASE_CLOCK,
    });
  });
});
