import fc from 'fast-check';
import { catalogOf } from '../../events/catalogs';
import { describeControl } from '../../events/describe-control';
import { parseEvent } from '../../events/parse-event';
import { zen5 } from '../../pmu/amd/parts';

const catalog = catalogOf(zen5);
const nameOf = (pmu, control) =>
  describeControl(
    catalog,
    zen5.units.find(({ name }) => name === pmu),
    control,
  );
const codesOf = (pmu) => [
  ...new Set(catalog.events.filter(({ unit }) => unit.name === pmu).map(({ code }) => BigInt(code))),
];

function expectRoundTrip(pmu, control) {
  const text = nameOf(pmu, control);
  expect([text, parseEvent(catalog, text).control]).toEqual([text, control]);
}

test.each([
  ['cpu', 0x4300c0n, 'ex_ret_instr'],
  ['cpu', 0x1300c0n, 'ex_ret_instr'],
  ['cpu', 0x4100c0n, 'ex_ret_instr:u'],
  ['cpu', 0x200_0042_00c0n, 'ex_ret_instr:k:H'],
  ['cpu', 0x1084301a0n, 'de_no_dispatch_per_slot.no_ops_from_frontend:cmask=8'],
  ['cpu', 0x1c700c1n, 'ex_ret_ops:edge=1:inv=1:cmask=1'],
  ['cpu', 0x430329n, 'ls_dispatch:ld_dispatch:store_dispatch'],
  ['cpu', 0x43130an, 'fp_ops_retired_by_type:scalar_mul:vector_add'],
  ['cpu', 0x438029n, 'ls_dispatch:umask=0x80'],
  ['cpu', 0x43003cn, undefined],
  ['amd_l3', 0x0300c00000400104n, 'l3_lookup_state.l3_miss'],
  ['amd_l3', 0x0303c00000403facn, 'l3_xi_sampled_latency.all'],
  ['amd_df', 0x0f40fe1fn, 'local_or_remote_socket_read_data_beats_dram_0'],
  ['amd_umc', 0x8000020an, 'umc_cas_cmd.wr'],
])('a %s control is named as expected (case %#)', (pmu, control, text) => {
  expect(nameOf(pmu, control)).toBe(text);
});

describe('a description parses back to its control value', () => {
  const upTo = (most) => fc.bigInt(0n, most);
  const enabled = (code, umask) =>
    ((code >> 8n) << 32n) | ((umask >> 8n) << 24n) | ((umask & 0xffn) << 8n) | (code & 0xffn) | 0x400000n;
  const coreCodes = codesOf('cpu').filter((code) => code !== 0xfffn);

  test('for every catalog event', () => {
    for (const { name, unit } of catalog.events) expectRoundTrip(unit.name, parseEvent(catalog, name).control);
  });

  test('for every unit mask of every core event', () => {
    const controls = coreCodes.flatMap((code) =>
      Array.from({ length: 256 }, (_, umask) => enabled(code, BigInt(umask)) | 0x30000n),
    );
    const survives = (control) => {
      try {
        return parseEvent(catalog, nameOf('cpu', control)).control === control;
      } catch {
        return false;
      }
    };
    expect(controls.filter((control) => !survives(control)).map((control) => nameOf('cpu', control))).toEqual([]);
  });

  test('for any core modifiers', () => {
    const fields = [upTo(255n), fc.bigInt(1n, 3n), upTo(1n), upTo(1n), upTo(255n), upTo(3n)];
    fc.assert(
      fc.property(fc.constantFrom(...coreCodes), ...fields, (code, umask, rings, edge, inv, cmask, mode) =>
        expectRoundTrip(
          'cpu',
          enabled(code, umask) | (rings << 16n) | (edge << 18n) | (inv << 23n) | (cmask << 24n) | (mode << 40n),
        ),
      ),
      { numRuns: 500 },
    );
  });

  test('for any L3 filter that selects a thread', () => {
    const fields = [upTo(255n), upTo(7n), upTo(3n), upTo(7n), fc.bigInt(1n, 3n)];
    fc.assert(
      fc.property(fc.constantFrom(...codesOf('amd_l3')), ...fields, (code, umask, core, all, source, threads) =>
        expectRoundTrip(
          'amd_l3',
          enabled(code, umask) | (core << 42n) | (all << 46n) | (source << 48n) | (threads << 56n),
        ),
      ),
      { numRuns: 500 },
    );
  });

  test('for any fabric or UMC mask', () => {
    fc.assert(
      fc.property(fc.constantFrom(...codesOf('amd_df')), upTo(0xfffn), (code, umask) =>
        expectRoundTrip('amd_df', enabled(code, umask)),
      ),
    );
    for (const code of codesOf('amd_umc')) {
      for (const mask of [0n, 1n, 2n, 3n]) expectRoundTrip('amd_umc', 0x80000000n | (mask << 8n) | code);
    }
  });
});
