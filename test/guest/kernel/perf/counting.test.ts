import { upTo } from '../../../support/numbers';
import {
  branches,
  CACHE,
  cycles,
  ENABLED,
  GROUP,
  host,
  ID,
  instructions,
  IOC,
  LOST,
  raw,
  RUNNING,
  SOFTWARE,
  taskClock,
  workload,
} from './host';

// In a millisecond of the workload on `skylake`: 4e6 cycles, 8e6 instructions, 2e6 branches and 2.4e6 loads.
const MS = 1e6;

test('hardware, cache, raw and software events count the workload', () => {
  const perf = host();
  const attrs = [
    cycles,
    instructions,
    { type: CACHE, config: 0 },
    raw(0x53_00c4),
    taskClock,
    { type: SOFTWARE, config: 2 },
  ];
  const events = attrs.map((attr) => perf.open(attr));
  perf.sleep('1ms');
  expect(events.map((event) => event.read())).toEqual([4e6, 8e6, 2.4e6, 2e6, MS, 0].map((count) => [count, MS, MS]));
});

test.each([
  ['skylake', 'user', 4e6],
  ['skylake', 'kernel', 4e6],
  ['zen5', 'user', 3e6],
])('the exclude bits on %s, with the workload in %s mode', (machine, ring, all) => {
  const perf = host(machine, { workload: { ring } });
  const [inUser, inKernel] = ring === 'user' ? [all, 0] : [0, all];
  const cases = [
    [{ exclude_kernel: 1 }, inUser],
    [{ exclude_user: 1 }, inKernel],
    [{ exclude_user: 1, exclude_kernel: 1 }, 0],
    [{ exclude_guest: 1, exclude_hv: 1 }, all],
    [{ exclude_host: 1 }, 0],
    [{ exclude_host: 1, exclude_guest: 1 }, 0],
  ];
  const events = cases.map(([flags], cpu) => perf.open({ ...cycles, ...flags }, { cpu }));
  perf.sleep('1ms');
  expect(events.map((event) => event.read())).toEqual(cases.map(([, count]) => [count, MS, MS]));
});

test('FLOPs on Zen 5 get their merge pair', () => {
  const perf = host('zen5', { workload: 'dgemm' });
  const flops = perf.open(raw(0xf03));
  perf.sleep('1ms');
  expect(flops.count()).toBe(32 * 3e6);
});

test('config1 reaches the offcore register and the filter of a CHA, where zero matches nothing', () => {
  const perf = host('skylake-sp', { workload: 'stream' });
  const cha = (box, config1) =>
    perf.open({ type: perf.typeOf(`uncore_cha_${box}`), config: 0x2135, config1 }, { cpu: 30 });
  // Demand reads; nothing; and every opcode from nowhere.
  const filtered = [0x40433n << 32n, 0n, 0x8n << 32n].map((config1, box) => cha(box, config1));
  const offcore = perf.open(raw(0x1b7, { config1: 0x10001 }));
  perf.sleep('1ms');
  const truths = [
    perf.machine.trueCount('OFFCORE_RESPONSE.DEMAND_DATA_RD.ANY_RESPONSE', { cpus: [0] }),
    perf.machine.trueCount('UNC_CHA_TOR_INSERTS.IA_MISS:filter_opc0=DRd', { box: 'uncore_cha_0@S1' }),
  ].map(Number);
  expect(Math.min(...truths)).toBeGreaterThan(0);
  expect([offcore, ...filtered].map((event) => event.count())).toEqual([...truths, 0, 0]);
});

test('narrow counters are followed past their wraps', () => {
  const [client, atom] = [host('skylake', { workload: { memory: { read: '32GB/s' } } }), host('silvermont')];
  const reads = client.open({ type: client.typeOf('uncore_imc'), config: 1 }, { cpu: 0 });
  const tsc = atom.open({ type: atom.typeOf('msr'), config: 0 });
  const core = atom.open(raw(0x300));
  client.sleep('20s');
  atom.sleep('1000s');
  expect(reads.count()).toBe((20 * 32e9) / 64);
  expect(core.count()).toBeGreaterThan(2 ** 40);
  expect(core.count()).toBe(tsc.count());
});

test('enable, disable and reset act on one event, or with the flag on its group', () => {
  const perf = host();
  const leader = perf.open({ ...cycles, disabled: 1 });
  const [eager, lazy] = [instructions, { ...branches, disabled: 1 }].map((attr) => perf.open(attr, { group: leader }));
  const afterMs = (event, request, flag) => {
    event.ioctl(request, flag);
    perf.sleep('1ms');
    return [leader.count() / 4e6, eager.count() / 8e6, lazy.count() / 2e6];
  };
  expect(afterMs(eager, IOC.enable)).toEqual([0, 0, 0]);
  expect(afterMs(leader, IOC.enable)).toEqual([1, 1, 0]);
  expect(afterMs(eager, IOC.enable, 1)).toEqual([2, 2, 1]);
  expect(afterMs(eager, IOC.reset)).toEqual([3, 1, 2]);
  perf.sleep('1ms');
  expect(afterMs(leader, IOC.disable)).toEqual([4, 2, 3]);
  expect(afterMs(lazy, IOC.reset, 1)).toEqual([0, 0, 0]);
  expect([leader, eager, lazy].map((event) => event.read()[1] / MS)).toEqual([4, 4, 3]);
});

test("prctl switches all of the caller's events, and leaves other options to the kernel", () => {
  const perf = host();
  const event = perf.open(cycles, { cpu: 1 });
  perf.sleep('1ms');
  for (const option of [31, 32]) {
    expect(perf.prctl(option)).toBe(0);
    perf.sleep('1ms');
  }
  expect([event.read(), perf.prctl(15)]).toEqual([[8e6, 2 * MS, 2 * MS], undefined]);
});

test.each(upTo(32))('read format %i', (format) => {
  const perf = host();
  const leader = perf.open({ ...cycles, format });
  const member = perf.open({ ...instructions, format }, { group: leader });
  const [first, second] = [leader, member].map((event) => {
    event.ioctl(IOC.id, 8);
    return Number(perf.main.memory.readBigUInt64LE(8));
  });
  perf.sleep('1ms');
  const when = (bit, value) => (format & bit ? [value] : []);
  const times = [...when(ENABLED, MS), ...when(RUNNING, MS)];
  const tail = (id) => [...when(ID, id), ...when(LOST, 0)];
  const words =
    format & GROUP ? [2, ...times, 4e6, ...tail(first), 8e6, ...tail(second)] : [8e6, ...times, ...tail(second)];
  expect(first).not.toBe(second);
  expect(member.read(8 * words.length)).toEqual(words);
  expect(() => member.read(8 * words.length - 1)).toThrow('ENOSPC');
});

test('the members of a closed leader carry on alone', () => {
  const perf = host();
  const leader = perf.open({ ...cycles, disabled: 1 });
  const [first, second] = [instructions, branches].map((attr) =>
    perf.open({ ...attr, format: GROUP }, { group: leader }),
  );
  perf.sleep('1ms');
  leader.close();
  perf.sleep('1ms');
  expect([first.read(), second.read()]).toEqual([
    [1, 8e6],
    [1, 2e6],
  ]);
});

test('a region in which the task only computes is given a length', () => {
  const perf = host();
  const event = perf.open({ ...cycles, disabled: 1 });
  event.ioctl(IOC.enable);
  event.ioctl(IOC.reset);
  expect([event.count(), event.count()]).toEqual([400_000, 404_000]);
  event.ioctl(IOC.disable);
  expect([event.read(), event.read()]).toEqual(Array(2).fill([408_000, 102_000, 102_000]));
});

describe('sharing counters', () => {
  const onCpu = { cpu: 0 };
  const share = (event) => (([, enabled, running]) => running / enabled)(event.read());

  test('twelve events on four counters each run a third of the time', () => {
    const perf = host();
    const events = upTo(12).map(() => perf.open(branches, onCpu));
    perf.sleep('1s');
    for (const [count, enabled, running] of events.map((event) => event.read()))
      expect([running / enabled, (count * enabled) / running]).toEqual([expect.closeTo(1 / 3, 2), 2e9]);
  });

  test('as in Linux, a turn ends at the first group that does not fit, and the list then moves on by one', () => {
    const perf = host();
    const leaders = [3, 2, 1].map((size) => {
      const group = perf.open(branches, onCpu);
      upTo(size - 1).forEach(() => perf.open(branches, { ...onCpu, group }));
      return group;
    });
    // The turns have the groups of 3; of 2 and 1; and of 1 and 3.
    perf.sleep('3ms');
    expect(leaders.map((leader) => leader.read()[2])).toEqual([2 * MS, MS, 2 * MS]);
  });

  test("a CPU's flexible events come before a task's, which never get a turn", () => {
    const perf = host();
    const events = [{}, ...Array(4).fill(onCpu)].map((where) => perf.open(branches, where));
    perf.sleep('10ms');
    expect(events.map(share)).toEqual([0, 1, 1, 1, 1]);
  });

  test('a group, with its clocks, counts in the same turns', () => {
    const perf = host();
    const leaders = upTo(2).map(() => {
      const group = perf.open({ ...taskClock, format: GROUP | RUNNING }, onCpu);
      for (const attr of [branches, branches, branches, { type: perf.typeOf('msr') }])
        perf.open(attr, { ...onCpu, group });
      return group;
    });
    perf.sleep('10ms');
    for (const leader of leaders) expect(leader.read()).toEqual([5, 5 * MS, 5 * MS, 1e7, 1e7, 1e7, 2e7]);
  });

  test('a pinned event always runs, and one too many reads nothing until it is enabled again', () => {
    const perf = host();
    const flexible = perf.open(branches, onCpu);
    const pinned = upTo(5).map(() => perf.open({ ...branches, pinned: 1 }, onCpu));
    perf.sleep('10ms');
    expect([flexible, ...pinned].map((event) => event.read())).toEqual([
      [0, 1e7, 0],
      ...Array(4).fill([2e7, 1e7, 1e7]),
      [],
    ]);
    for (const event of pinned.slice(0, 2)) event.close();
    pinned[4].ioctl(IOC.enable);
    const rival = perf.open(branches, onCpu);
    perf.sleep('10ms');
    expect([share(pinned[4]), share(rival), flexible.count()]).toEqual([1, 0.5, 1e7]);
  });

  test('an exclusive group has its turns alone', () => {
    const perf = host();
    const group = perf.open({ ...branches, exclusive: 1 }, onCpu);
    const events = [group, perf.open(branches, { ...onCpu, group }), perf.open(cycles, onCpu)];
    perf.sleep('10ms');
    expect(events.map(share)).toEqual([0.5, 0.5, 0.5]);
  });

  test("a CPU's pinned event comes before a task's", () => {
    const perf = host();
    const [ofTask, ofCpu] = [{}, onCpu].map((where) => perf.open(raw(0x300, { pinned: 1 }), where));
    perf.sleep('1ms');
    expect([ofTask.read(), ofCpu.read()]).toEqual([[], [4e6, MS, MS]]);
  });

  test('the watchdog keeps its counter, so a group that needs every one is accepted and never runs', () => {
    const perf = host('skylake', { faults: ['nmi-watchdog'] });
    const group = perf.open(cycles, onCpu);
    for (const attr of Array(4).fill(branches)) perf.open(attr, { ...onCpu, group });
    const single = perf.open(cycles, onCpu);
    // Nothing runs while the group is first in the list.
    perf.sleep('2ms');
    expect([group.read(), single.read()]).toEqual([
      [0, 2 * MS, 0],
      [4e6, 2 * MS, MS],
    ]);
  });

  test('the first of two siblings keeps the offcore register of a Nehalem core', () => {
    const perf = host('nehalem', { workload: 'stream' });
    const sibling = perf.machine.spec.online.find(({ core, thread }) => core === 0 && thread === 1).id;
    const events = [
      [0, 0xff01],
      [sibling, 0xff02],
    ].map(([cpu, config1]) => perf.open(raw(0x1b7, { config1 }), { cpu }));
    perf.sleep('10ms');
    expect(events.map(share)).toEqual([1, 0]);
  });
});

describe('tasks', () => {
  test('an event waits for the exec, follows the children, and outlives them all', () => {
    const perf = host();
    const child = perf.start(perf.main);
    const attrs = [{ inherit: 1 }, {}, { inherit: 1, inherit_thread: 1 }];
    const events = attrs.map((more) =>
      perf.open({ ...branches, disabled: 1, enable_on_exec: 1, ...more }, { pid: child.tid }),
    );
    perf.sleep('7ms');
    perf.subsystem.executed(child);
    const [thread, grandchild] = [perf.start(child, { thread: true }), perf.start(child)];
    for (const task of [thread, child, grandchild]) {
      perf.sleep('1ms');
      perf.end(task);
    }
    perf.sleep('7ms');
    expect(events.map((event) => event.read())).toEqual([6, 2, 3].map((ms) => [2e6 * ms, MS * ms, MS * ms]));
  });

  test('tasks that are confined to one CPU do not crowd each other out', () => {
    const perf = host();
    const parent = perf.start(perf.main, { affinity: [2] });
    const events = upTo(4).map(() => perf.open({ ...branches, inherit: 1 }, { pid: parent.tid }));
    perf.start(parent);
    perf.sleep('3ms');
    events[0].ioctl(IOC.disable);
    perf.sleep('1ms');
    expect(events.map((event) => event.read())).toEqual([6, 8, 8, 8].map((ms) => [2e6 * ms, MS * ms, MS * ms]));
  });

  test('a task on one CPU counts only while it is there, and its moves are counted', () => {
    const perf = host();
    const [there, anywhere] = [3, -1].map((cpu) => perf.open(cycles, { pid: 0, cpu }));
    const migrations = perf.open({ type: SOFTWARE, config: 4 });
    for (const cpu of [1, 3, 2]) {
      perf.main.moveTo(cpu);
      perf.sleep('1ms');
    }
    expect([there.read(), anywhere.count(), migrations.count()]).toEqual([[4e6, 3 * MS, MS], 12e6, 3]);
  });

  test('a measured task goes to a CPU that runs the workload, and that no other has', () => {
    const perf = host('skylake', { workload: { ...workload, cpus: '2-3' } });
    const other = perf.start(perf.main);
    const events = [perf.open(instructions), perf.open(branches, { pid: other.tid })];
    perf.sleep('1ms');
    expect([perf.main.cpu, other.cpu, ...events.map((event) => event.count())]).toEqual([2, 3, 8e6, 2e6]);
  });

  test('remove_on_exec ends an event', () => {
    const perf = host();
    const child = perf.start(perf.main);
    const event = perf.open({ ...cycles, remove_on_exec: 1 }, { pid: child.tid });
    perf.sleep('1ms');
    perf.subsystem.executed(child);
    event.ioctl(IOC.enable);
    perf.sleep('1ms');
    expect(event.read()).toEqual([4e6, MS, MS]);
  });
});

describe('beside direct writes', () => {
  test('the kernel takes a counter that the program is using, and does not give it back', () => {
    const perf = host();
    const { bus } = perf.machine;
    bus.writeMsr(0, 0x38f, 0n);
    bus.writeMsr(0, 0x186, 0x43_00c0n);
    const event = perf.open(branches, { cpu: 0 });
    perf.sleep('1ms');
    expect([event.count(), bus.readMsr(0, 0x186)]).toEqual([2e6, 0x53_00c4n]);
    event.close();
    expect(bus.readMsr(0, 0x186)).toBe(0x13_00c4n);
  });

  test.each([
    ['another event', 0x186, 0x43_00c0n, 2e6 + 8e6],
    ['the global control', 0x38f, 0n, 2e6],
    // The counter began at minus 2^47 - 1.
    ['the count', 0xc1, 0n, 2 ** 47 - 1 + 2e6],
  ])('the kernel does not notice a write of %s, and its count is wrong', (_, address, value, count) => {
    const perf = host();
    const event = perf.open(branches, { cpu: 0 });
    perf.sleep('1ms');
    perf.machine.bus.writeMsr(0, address, value);
    perf.sleep('1ms');
    expect(event.read()).toEqual([count, 2 * MS, 2 * MS]);
  });

  test('the accesses of the kernel have the agent perf, and lockdown does not stop them', () => {
    const perf = host('skylake', { faults: ['lockdown'] });
    const agents = new Set();
    perf.machine.traffic.subscribe(({ agent }) => agents.add(agent));
    const event = perf.open(cycles);
    perf.sleep('1ms');
    expect([event.count(), [...agents]]).toEqual([4e6, ['perf']]);
  });
});

test.each(['dirty-start', 'left-frozen', 'watchdog-residue', 'stray-status', 'tfa-pmc3'])(
  '%s does no harm',
  (fault) => {
    const perf = host('skylake', { faults: [fault] });
    const events = upTo(3).map(() => perf.open(branches));
    perf.sleep('1ms');
    expect(events.map((event) => event.count())).toEqual([2e6, 2e6, 2e6]);
  },
);

test('the events of a CPU that goes offline stop running, and keep all that they counted', () => {
  const perf = host('skylake', { faults: ['cpu-offline=1@1500us'] });
  const events = [cycles, { type: perf.typeOf('msr') }].map((attr) => perf.open(attr, { cpu: 1 }));
  for (const count of [4e6, 6e6, 6e6]) {
    perf.sleep('1ms');
    expect(events.map((event) => event.count())).toEqual([count, count]);
  }
});
