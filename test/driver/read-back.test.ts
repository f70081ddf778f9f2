import { allowingAllBut, bench, outcomesOf, saying, SLOW } from './rig';

const TAKEN = 'another owner reprogrammed its counter';

/** Another owner writes `theirs` just after the driver has written `ours`. */
function takenAtOnce(name, { ours, theirs, cpu = 0, settings, faults }) {
  const rig = bench(name, { settings, faults });
  const thief = rig.machine.traffic.subscribe((access) => {
    if (access.kind !== 'write' || access.value !== ours || (access.cpu ?? cpu) !== cpu) return;
    thief.unsubscribe();
    if (access.space === 'pci') rig.machine.registers.writePci(access.pciFunction, access.offset, theirs);
    else rig.write(access.address, theirs, cpu);
  });
  return rig;
}

test.each([
  ['a bit that we did not write', 'zen5', SLOW, { ours: 0x14300c0n, theirs: 0x430076n }],
  ['a fixed counter', 'skylake', 'instructions:u', { ours: 2n, theirs: 1n }],
  [
    'bits that another CPU has taken',
    'zen5',
    SLOW,
    { ours: 0x14300c0n, theirs: 0x4300c0n, cpu: 1, settings: { cores: 2 } },
  ],
  ['PCI space, which has no masks', 'skylake-sp', 'uncore_imc_0/event=3/', { ours: 0x400003n, theirs: 0x400001n }],
  ['a control of two dwords', 'sapphirerapids', 'uncore_m2m_0/event=0x5c/', { ours: 0x5cn, theirs: 1n }],
])('a control that is overwritten before it is read back is left to its new owner: %s', (_, name, events, theft) => {
  const rig = takenAtOnce(name, theft);
  expect(outcomesOf(rig.measure({ events }))).toEqual([TAKEN]);
  const ours = rig.writes().filter(({ value, cpu = 0 }) => value === theft.ours && cpu === (theft.cpu ?? 0));
  expect(ours).toHaveLength(1);
});

test('bits that have never taken a write are masked, and not stolen, though others have', () => {
  const rig = bench('knc', { overrides: allowingAllBut({ 0x28: 0xffffffn, 0x29: 0xffffffn }) });
  const measurement = rig.start({ events: ['instructions', 'cycles'] });
  measurement.remove({ events: ['instructions', 'cycles'] });
  measurement.add({ events: SLOW });
  expect(outcomesOf(measurement.stop())[2]).toEqual(saying(/had no effect/));
  rig.expectRestored();
});

test("either half of a UPI control's write may be dropped", () => {
  const events = 'uncore_upi_0/event=0x4,umask=0x18,opc=1/';
  const options = { settings: { sockets: 2 } };
  const clean = bench('skylake-sp', options);
  clean.start({ events, cpus: [0] });
  const low = clean.writes().findIndex(({ value }) => value === 0x401804n) + 1;
  for (const n of [low - 1, low]) {
    const { machine, start } = bench('skylake-sp', { ...options, faults: [`drop-write=${n}`] });
    start({ events, cpus: [0] });
    expect([0x350, 0x354].map((offset) => machine.registers.readPci('0000:5d:0e.0', offset))).toEqual([0x401804n, 1n]);
  }
});

test('a value that a mask could have made is given back once a second write has shown otherwise', () => {
  const rig = takenAtOnce('zen5', { ours: 0x14300c0n, theirs: 0x4300c0n });
  expect([outcomesOf(rig.measure({ events: SLOW })), rig.read(0xc0010200)]).toEqual([[TAKEN], 0x4300c0n]);
});

test('a write is made three times at most, and a register is dead only if it reads 0 whatever is written', () => {
  const reasonWith = (name, events, masks, writes) => {
    const rig = bench(name, { overrides: allowingAllBut(masks), writes });
    const [{ reason }] = rig.measure({ events }).counts;
    return [
      /dead/.test(reason),
      rig.writes().filter(({ address, value }) => address in masks && value & 0x20400000n).length,
    ];
  };
  expect(reasonWith('skylake', 'UNC_CLOCK.SOCKET', { 0x394: 1n << 20n })).toEqual([true, 3]);
  expect(reasonWith('skylake', 'UNC_CLOCK.SOCKET', { 0xe01: 1n << 40n })).toEqual([false, 0]);
  expect(reasonWith('skylake', 'UNC_ARB_TRK_OCCUPANCY.ALL', { 0x3b2: 0xffffn })).toEqual([false, 3]);
  expect(reasonWith('knc', SLOW, { 0x28: 1n << 40n, 0x29: 1n << 40n })).toEqual([false, 6]);
});

test.each([
  // An access that fails is repeated once, to learn whether the register is missing, so a try takes two.
  [[1, 2, 3, 4], undefined],
  [[1, 2, 3, 4, 5, 6], 'EIO'],
])('a step of the restoring is tried three times: with failures %j', (failures, error) => {
  const clean = bench('zen5');
  clean.measure({ events: SLOW });
  const last = clean.accesses.length - 1;
  const rig = bench('zen5', { faults: failures.map((n) => `fail-access=${last + n}`) });
  if (error) expect(() => rig.measure({ events: SLOW })).toThrow(error);
  else expect(outcomesOf(rig.measure({ events: SLOW }))).toEqual([1000n]);
});

test("`remove` clears the overflow of the counter that it frees, and leaves the others' for the end", () => {
  const rig = bench('silvermont');
  const measurement = rig.start({ events: [SLOW, 'instructions:c=2'] });
  rig.run(2 ** 40 + 5);
  measurement.remove({ events: SLOW });
  // Bit 33 is that of the driver's spare counter of cycles.
  expect(rig.read(0x38e)).toBe(0x2_0000_0002n);
  measurement.stop();
  expect(rig.read(0x38e)).toBe(0n);
});

test.each([
  ['write', 'another event', 0, 0x430076n],
  ['read-back', 'another event', 1, 0x430076n],
  ['read-back', 'only bits that we set too', 1, 0x4300c0n],
])("after a control's %s has failed, it is still left to an owner who takes it with %s", (_, __, later, theirs) => {
  const [request, first, second] = [{ events: ['cycles', SLOW], cpus: [0] }, 0xc0010200, 0xc0010202];
  const clean = bench('zen5');
  const accesses = [];
  clean.machine.traffic.subscribe((each) => each.space && accesses.push(each));
  clean.start(request);
  const failing = accesses.findIndex(({ kind, address }) => kind === 'write' && address === second) + 1 + later;

  const rig = bench('zen5', { faults: [`fail-access=${failing}`] });
  let hasFailed = false;
  // The driver looks at the first control when it begins to clean up.
  const thief = rig.machine.traffic.subscribe(({ error, address }) => {
    hasFailed ||= error !== undefined;
    if (!hasFailed || address !== first) return;
    thief.unsubscribe();
    rig.write(second, theirs);
  });
  expect(() => rig.start(request)).toThrow(/0xc0010202/);
  expect([rig.read(first), rig.read(second)]).toEqual([0n, theirs]);
});

test.each([0, 1])('a value is given back even if access %i of doing so fails', (later) => {
  const theft = { ours: 0x14300c0n, theirs: 0x4300c0n };
  const clean = takenAtOnce('zen5', theft);
  const accesses = [];
  clean.machine.traffic.subscribe((each) => each.space && accesses.push(each));
  clean.measure({ events: SLOW });
  const givingBack = accesses.findIndex(({ kind, value }) => kind === 'write' && value === theft.theirs) + 1;
  const rig = takenAtOnce('zen5', { ...theft, faults: [`fail-access=${givingBack + later}`] });
  expect([outcomesOf(rig.measure({ events: SLOW })), rig.read(0xc0010200)]).toEqual([[TAKEN], theft.theirs]);
  expect([...rig.machine.faults.triggered]).toEqual(['fail-access']);
});

test.each([
  ['zen5', SLOW, { ours: 0x14300c0n, theirs: 0x4300c0n }, (rig) => rig.read(0xc0010200)],
  ['skylake', 'instructions', { ours: 3n, theirs: 1n }, (rig) => rig.read(0x38d)],
])('on %s, a value that a mask could have made stays even if its read-back fails', (name, events, theft, held) => {
  const clean = bench(name);
  const accesses = [];
  clean.machine.traffic.subscribe((each) => each.space && accesses.push(each));
  clean.start({ events });
  const readBack = accesses.findIndex(({ kind, value }) => kind === 'write' && value === theft.ours) + 2;
  const rig = takenAtOnce(name, { ...theft, faults: [`fail-access=${readBack}`] });
  expect(() => rig.start({ events })).toThrow(/EIO/);
  expect(held(rig)).toBe(theft.theirs);
});
