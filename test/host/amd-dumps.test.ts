// Real processors' CPUID, from InstLatx64's dumps. The expected shapes are those of AMD's product specifications.
import { groupBy } from '../../base/collections';
import { discover } from '../../driver';
import { capture } from '../../host/capture/capture';
import { loadMachineSpec } from '../../machines/load-machine';
import { crossCheck, readShared } from '../support/shared';

const times = (count, cores) => Array(count).fill(cores);

/** The preset, sockets, threads in a core, cores in each complex of a socket, fabric counters, and usable UMCs. */
const expected = {
  Rome_CPUID7: ['zen2', 1, 2, times(8, 4), 4, 0],
  Matisse_01: ['zen2', 1, 2, [3, 3], 4, 0],
  Milan_02: ['zen3', 2, 1, times(8, 8), 4, 0],
  Vermeer_03: ['zen3', 1, 2, [8], 4, 0],
  Genoa_01: ['zen4', 2, 2, times(12, 8), 16, 12],
  Genoa_02: ['zen4', 1, 2, times(4, 4), 16, 1],
  Raphael_04: ['zen4', 1, 2, [8, 8], 16, 2],
  Phoenix_03: ['zen4', 1, 2, [8], 4, 2],
  Bergamo_04: ['zen4', 1, 2, times(16, 8), 16, 0],
  Turin_01: ['zen5', 1, 1, times(8, 8), 16, 12],
  ShimadaPeak_03: ['zen5', 1, 2, times(8, 8), 16, 8],
  TurinD_03: ['zen5', 2, 1, times(12, 16), 16, 12],
  B20F40_K20_GorgonPoint_01: ['zen5', 1, 2, [4, 6], 8, 4],
  StrixPoint_06: ['zen5', 1, 2, [4, 8], 8, 4],
  StrixPoint_07: ['zen5', 1, 2, [3, 5], 8, 4],
  GraniteRidge_02: ['zen5', 1, 2, [8, 8], 16, 2],
  GraniteRidge_03: ['zen5', 1, 2, [8], 16, 2],
  GraniteRidge_04: ['zen5', 1, 2, [8], 16, 2],
  GraniteRidge_06: ['zen5', 1, 2, [8, 8], 16, 2],
  B60F00_K20_GorgonPoint_01: ['zen5', 1, 2, [8], 16, 4],
  KrackanPoint_03: ['zen5', 1, 2, [8], 16, 4],
  B60F80_K20_GorgonPoint_01: ['zen5', 1, 2, [4], 16, 4],
  StrixHalo_01: ['zen5', 1, 2, [8, 8], 8, 16],
};

let dumps;
const amdDumps = () =>
  (dumps ??= Object.entries(JSON.parse(readShared('vendor/instlatx64/cpuid-dumps.json')).dumps).filter(([path]) =>
    path.startsWith('AuthenticAMD'),
  ));

/** A bus that has nothing but CPUID. @param edit changes the four registers of a leaf */
function busOf(name, edit = (leaf, registers) => registers) {
  const [, { cpu0, cpus }] = amdDumps().find(([path]) => path.includes(name));
  return {
    onlineCpus: () => [...cpus.keys()],
    cpuid(cpu, leaf, subleaf = 0) {
      const key = `${leaf.toString(16)}.${subleaf}`;
      const [first, own] = [(cpu0[key] ?? '0 0 0 0').split(' '), cpus[cpu][key]?.split(' ') ?? []];
      const words = first.map((word, index) => parseInt((own[index] ?? '=') === '=' ? word : own[index], 16));
      const [eax, ebx, ecx, edx] = edit(leaf, words);
      return { eax, ebx, ecx, edx };
    },
  };
}

function shapeOf(cpus) {
  const sockets = [...groupBy(cpus, ({ socket }) => socket).values()];
  const threads = new Set(cpus.map(({ thread }) => thread)).size;
  const complexes = [...groupBy(sockets.at(-1), ({ complex }) => complex).values()];
  return [sockets.length, threads, complexes.map(({ length }) => length / threads)];
}

for (const [name, [preset, sockets, threads, complexes, fabricCounters, umcs]] of Object.entries(expected)) {
  crossCheck(`${name} is recognised, and its capture has the same shape`, () => {
    const bus = busOf(name);
    const machine = discover(bus);
    const countersOf = (unitName) =>
      machine.part.units
        .flatMap((unit) => (unit.name === unitName ? machine.boxes(unit) : []))
        .flatMap(({ unusable, generalCounters }) => (unusable ? [] : [generalCounters]));
    expect([machine.part.name, ...shapeOf(machine.cpus)]).toEqual([preset, sockets, threads, complexes]);
    expect(['cpu', 'amd_l3', 'amd_df', 'amd_umc'].map(countersOf)).toEqual([
      times(machine.cpus.length, 6),
      times(sockets * complexes.length, 6),
      times(sockets, fabricCounters),
      times(sockets * umcs, 4),
    ]);
    const copy = loadMachineSpec(capture(bus, { presentCpus: machine.cpus.length }).settings);
    expect([copy.part.name, ...shapeOf(copy.online)]).toEqual([preset, sockets, threads, complexes]);
  });

  crossCheck(`${name} has the same shape without leaf 0x80000026, and without leaf 0xB too`, () => {
    const upTo =
      (lastBasic) =>
      (leaf, [eax, ...rest]) => [{ 0: lastBasic, 0x80000000: Math.min(eax, 0x80000022) }[leaf] ?? eax, ...rest];
    for (const lastBasic of [0x10, 0x7])
      expect(shapeOf(discover(busOf(name, upTo(lastBasic))).cpus)).toEqual([sockets, threads, complexes]);
  });
}

crossCheck('no AMD dump is left out', () => {
  expect(amdDumps().filter(([path]) => !Object.keys(expected).some((name) => path.includes(name)))).toEqual([]);
});

crossCheck("Bergamo's 32 counters do not divide among its 12 UMCs, so none is used", () => {
  const machine = discover(busOf('Bergamo_04'));
  const boxes = machine.boxes(machine.part.units.find(({ name }) => name === 'amd_umc'));
  expect(boxes.map(({ slots, unusable }) => [slots, unusable.reason])).toEqual(
    times(12, [[], expect.stringContaining('32 counters for 12 memory controllers')]),
  );
});

crossCheck('a guest whose hypervisor hides the counters is refused', () => {
  const hidden = (leaf, [eax, ebx, ecx, edx]) =>
    leaf === 0x80000022 ? [0, 0, 0, 0] : [eax, ebx, leaf === 0x80000001 ? ecx & ~(1 << 23) : ecx, edx];
  expect(() => discover(busOf('GraniteRidge_03', hidden))).toThrow('CPUID shows no performance counters');
});
