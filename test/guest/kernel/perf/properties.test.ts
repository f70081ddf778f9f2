import fc from 'fast-check';
import { branches, cycles, errorOf, host, instructions, IOC, raw, taskClock } from './host';

/** Each with what it counts in a cycle. The offcore events are here for their shared registers. */
const kinds = [
  [cycles, 1],
  [instructions, 2],
  [branches, 0.5],
  [raw(0x1b7, { config1: 0x101 })],
  [raw(0x1b7, { config1: 0x102 })],
  [raw(0x81d0)],
  [taskClock],
];
const machines = [
  ['skylake', 4, []],
  ['skylake', 4, ['nmi-watchdog', 'tfa-pmc3', 'dirty-start']],
  [{ extends: 'haswell', clocks: { core: '3GHz' } }, 3, ['ht-leak']],
  [{ extends: 'nehalem', clocks: { core: '3GHz' } }, 3, []],
];

const rarely = fc.nat(5).map((value) => Number(value === 5));
const step = fc.record({
  action: fc.constantFrom('open', 'open', 'open', 'join', 'join', 'enable', 'disable', 'close', 'fork', 'exit', 'move'),
  pick: fc.nat(50),
  kind: fc.constantFrom(...kinds),
  flags: fc.record({ pinned: rarely, exclusive: rarely, disabled: rarely, inherit: fc.nat(1) }),
  cpu: fc.constantFrom(-1, -1, 0, 4),
  us: fc.integer({ min: 1, max: 2500 }),
});

test('whatever a program does, an event counts the workload for just the time that it says it ran', () => {
  fc.assert(
    fc.property(fc.constantFrom(...machines), fc.array(step, { minLength: 10, maxLength: 30 }), (choice, steps) => {
      const [machine, ghz, faults] = choice;
      const perf = host(machine, { faults });
      const tasks = [perf.start(perf.main, { affinity: [0, 4] })];
      let events = [];
      for (const { action, pick, kind, flags, cpu, us } of steps) {
        const [some, task] = [events[pick % events.length], tasks[pick % tasks.length]];
        const open = (attr, where) =>
          expect(errorOf(() => events.push({ ...perf.open(attr, where), attr, where, perCycle: kind[1] }))).toMatch(
            /none|EINVAL|ESRCH|ENODEV/,
          );
        if (action === 'open') open({ ...kind[0], ...flags }, cpu < 0 ? { pid: task.tid } : { cpu });
        if (action === 'join' && some) open({ ...kind[0], inherit: some.attr.inherit }, { ...some.where, group: some });
        if (action === 'enable' || action === 'disable') some?.ioctl(IOC[action], pick % 2);
        if (action === 'close' && some) {
          some.close();
          events = events.filter((event) => event !== some);
        }
        if (action === 'fork') tasks.push(perf.start(task));
        if (action === 'exit' && tasks.length > 1) perf.end(...tasks.splice(tasks.indexOf(task), 1));
        if (action === 'move') task.moveTo(4 - task.cpu);
        perf.sleep(`${us}us`);
      }
      for (const { read, attr, perCycle } of events) {
        const [count = 0, enabled = 0, running = 0] = read();
        expect(running).toBeLessThanOrEqual(enabled);
        if (attr.type === taskClock.type) expect(count).toBe(running);
        if (perCycle) expect(count).toBe(perCycle * ghz * running);
      }
      // With its events gone, the kernel leaves no general counter running.
      for (const event of events) event.close();
      for (const cpu of [0, 4])
        for (const control of [0x186, 0x187, 0x188, 0x189])
          expect(perf.machine.bus.readMsr(cpu, control) & 0x40_0000n).toBe(0n);
    }),
  );
});
