import { CountingRun } from '../../driver/counting/counting-run';
import { GroupTotals } from '../../driver/counting/group-totals';
import { discover } from '../../driver/discovery/discover';
import { eventKey } from '../../driver/plan/event-request';
import { placeAtOnce } from '../../driver/plan/plan';
import { parseEvent } from '../../events/parse-event';
import { upTo } from '../support/numbers';
import { bench } from './rig';

const thresholds = (count, more = '') => upTo(count).map((n) => `instructions:c=${n + 1}${more}`);

/** The driver's parts without a measurement around them. */
function parts(name, settings = {}) {
  const rig = bench(name, { settings });
  const machine = discover(rig.bus);
  const counters = new CountingRun(rig.bus, { turnNs: 100n });
  const drivers = machine.boxes(machine.part.core);
  const parse = (texts) => texts.map((text) => parseEvent(rig.machine.catalog, text));
  /** Gives a function that says for how long each event has run, or why it has not. */
  const assign = (events, { driver = drivers[0] } = {}) => {
    const groups = events.map((event) => [event]);
    const groupTotals = events.map((event) => new GroupTotals([eventKey(event)]));
    counters.assign([{ driver, groups, totals: groupTotals }]);
    return () => {
      counters.readAll();
      const totals = events.map((event, n) => groupTotals[n].totals(eventKey(event), 'whole'));
      return totals.map(({ runningNs, whyNot }) => whyNot?.reason ?? runningNs);
    };
  };
  return { ...rig, counters, drivers, parse, assign };
}

test('an event that can count nothing is programmed if it is to be taken as written', () => {
  const { parse, assign, run } = parts('skylake-sp');
  const [event] = parse(['OFFCORE_RESPONSE']);
  const times = assign([{ ...event, asWritten: true }]);
  run(10);
  expect(times()).toEqual([10n]);
});

test('a box keeps its turns when another box on its timer is given other events', () => {
  const { parse, run, counters, drivers } = parts('knl', { cores: 2 });
  const events = parse(thresholds(4));
  const group = new GroupTotals([eventKey(events[0])]);
  const groups = events.map((event) => [event]);
  counters.assign(drivers.map((driver, n) => ({ driver, groups, totals: n === 0 ? [group] : [] })));
  run(150);
  counters.assign([{ driver: drivers[1], groups: [], totals: [] }]);
  run(150);
  counters.stop();
  expect(group.totals(eventKey(events[0]), 'whole').runningNs).toBe(200n);
});

test('siblings that are assigned one at a time are still kept from leaking into each other', () => {
  const { parse, assign, run, drivers } = parts('haswell', { smt: true });
  const events = parse([...thresholds(3), 'r81d0']);
  const first = assign(events.slice(0, 3));
  const second = assign(events.slice(3), { driver: drivers[1] });
  run(600);
  expect([first()[0] > 0n, second()[0] > 0n, second()[0] < 600n]).toEqual([true, true, true]);
  assign([], { driver: drivers[1] });
  const before = first();
  run(600);
  expect(first().map((ns, n) => ns - before[n])).toEqual([600n, 600n, 600n]);
});

test('`placeAtOnce` knows the counters, those that are taken, and the errata', () => {
  const { parse, drivers } = parts('broadwell');
  const fit = (texts, taken = [], driver = drivers[0], events = parse(texts)) =>
    placeAtOnce([{ driver, events, taken, current: [] }]) !== undefined;
  expect([fit(thresholds(8)), fit(thresholds(9)), fit(thresholds(8), [7]), fit(thresholds(7), [7])]).toEqual([
    true,
    false,
    false,
    true,
  ]);
  expect([fit(thresholds(4, ':u')), fit(thresholds(5, ':u'))]).toEqual([true, false]);
  const amd = parts('zen5');
  expect(fit([], [], amd.drivers[0], amd.parse(thresholds(6)))).toBe(true);
});

test('an event that always fits does not make the turns of the others unequal', () => {
  const { counts } = bench('silvermont').measure({ events: ['cycles', ...thresholds(4)], turn: '100ns' }, 1200);
  expect(counts.map(({ runningNs }) => runningNs)).toEqual([1200n, 600n, 600n, 600n, 600n]);
});
