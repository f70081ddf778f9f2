import fc from 'fast-check';
import { catalogOf } from '../../events/catalogs';
import { parseEventList } from '../../events/event-list';
import { parseEvent } from '../../events/parse-event';
import { encodeEvent, InputError } from '../../index';
import { zen5 } from '../../pmu/amd/parts';

const catalog = catalogOf(zen5);
const parse = (text) => parseEvent(catalog, text);
const parseList = (text) => parseEventList(catalog, text);

describe('control values', () => {
  test.each([
    ['ex_ret_instr', 0x4300c0n],
    ['Retired_Instructions', 0x4300c0n],
    ['  cycles : u ', 0x410076n],
    ['cycles:k', 0x420076n],
    ['cycles:uk', 0x430076n],
    ['cycles:u=0', 0x420076n],
    ['cycles:u=1:k=0', 0x410076n],
    ['cache-misses', 0x430964n],
    ['cache-references', 0x43ff60n],
    ['stalled-cycles-frontend', 0x4300a9n],
    ['r1a8', 0x4301a8n],
    ['r0x1000001a0:u', 0x1004101a0n],
    ['r28400c0', 0x2c700c0n],
    ['cpu/event=0xa8,umask=1,cmask=1/', 0x14301a8n],
    ['cpu/event=0x28f, umask=4/k', 0x20042048fn],
    ['cpu/event=192,edge,inv,cmask=255/:u', 0xffc500c0n],
    ['cpu/config=0x1000001a0/', 0x1004301a0n],
    ['cpu/r1a8/', 0x4301a8n],
    ['cpu/ls_dispatch.all,cmask=2/', 0x2430729n],
    ['cpu/ls_dispatch,umask=3/', 0x430329n],
    ['instructions/cmask=2/u', 0x24100c0n],
    ['ls_dispatch', 0x430729n],
    ['ls_dispatch:ld_dispatch:store_dispatch', 0x430329n],
    ['ls_dispatch.ld_dispatch:ld_st_dispatch', 0x430529n],
    ['LS_Dispatch:PureLd:c=1:i=1:u', 0x1c10129n],
    ['ex_ret_instr:e:c=0x10', 0x104700c0n],
    ['ex_ret_instr:e=0:i=0', 0x4300c0n],
    ['FP_Ops_Retired:ScalarFpOpType=Add:VectorFpOpType=3', 0x43310an],
    ['fp_ops_retired_by_type:scalar_mul:vector_add', 0x43130an],
    ['Retired_SSE_AVX_FLOPs:MacFLOPs:FlopTypeSel=5', 0x43a803n],
    ['Event[0x4300C3]', 0x4300c3n],
    ['Event[1004301A0]', 0x1004301a0n],
    ['Event[1084301A0]', 0x1084301a0n],
    ['Event[0x4100C0]', 0x4100c0n],
    ['Event[0x4300C0]:u', 0x4100c0n],
    ['Event[0x4300C0]:k', 0x4200c0n],
    ['Event[0x4300C0]:u=0', 0x4200c0n],
    ['Event[0x5300C0]', 0x4300c0n],
    ['L3Event[0x0300C0000040FF04]', 0x0300c0000040ff04n],
    ['L3Event[0x0303C00000403FAC]', 0x0303c00000403facn],
    ['l3_lookup_state.l3_miss', 0x0300c00000400104n],
    ['amd_l3/event=4,umask=0xff,coreid=5/', 0x030054000040ff04n],
    ['amd_l3/event=4,umask=0xff,sliceid=2,threadmask=1,enallcores=1/', 0x010280000040ff04n],
    // As in Linux, a thread mask by itself leaves core 0 and slice 0 selected.
    ['l3_lookup_state.l3_miss:threadmask=2', 0x0200000000400104n],
    ['l3_lookup_state:l3_miss:l3_hit', 0x0300c0000040ff04n],
    ['ls_mab_alloc:load_store_allocations:hardware_prefetcher_allocations', 0x430f41n],
    ['fp_ops_retired_by_type:scalar_add:scalar_all', 0x430f0an],
    ['l3_xi_sampled_latency.all:coreid=1', 0x0303440000403facn],
    ['DFEvent[0xD0F403F5F]', 0xd0f403f5fn],
    ['amd_df/event=0x49e,umask=0x7fe/', 0x40740fe9en],
    ['amd_umc/event=0xa,rdwrmask=2/', 0x8000020an],
    ['amd_umc_*/umc_cas_cmd.rd/', 0x8000010an],
    ['CASCMD', 0x8000000an],
  ])('%s, in any letter case', (text, control) => {
    expect([text, text.toUpperCase(), text.toLowerCase()].map((each) => parse(each).control)).toEqual(
      Array(3).fill(control),
    );
  });

  test('G and H set the guest and host bits, which are no part of the config', () => {
    expect(parse('cycles:G')).toMatchObject({ config: 0x76n, control: 0x100_0043_0076n });
    expect(parse('cycles:uH')).toMatchObject({ config: 0x76n, control: 0x200_0041_0076n });
  });

  test('encodeEvent gives the config, the rings and the counters', () => {
    const event = 'ex_ret_ops:c=1:i=1:u';
    const counters = [0, 1, 2, 3, 4, 5];
    expect(encodeEvent('zen5', event)).toEqual({
      event,
      pmu: 'cpu',
      config: 0x18000c1n,
      usr: true,
      os: false,
      control: 0x1c100c1n,
      counters,
    });
    expect(encodeEvent('zen5', 'r803').counters).toEqual([0, 2, 4]);
    expect(encodeEvent('zen5', 'Merge')).toMatchObject({ control: 0xf004000ffn, counters: [1, 3, 5] });
  });

  test('a name term labels the event, and a numbered PMU picks one box', () => {
    expect(parse("amd_umc_3/event=0xa,name='Cas'/")).toMatchObject({ label: 'Cas', box: 3 });
    expect(parse('amd_umc/event=0xa/')).toMatchObject({ label: 'amd_umc/event=0xa/', box: undefined });
  });
});

describe('lists', () => {
  test.each([
    ['cycles,instructions', [[0x430076n], [0x4300c0n]]],
    ['{cycles, instructions},branches', [[0x430076n, 0x4300c0n], [0x4300c2n]]],
    ['{cycles,cpu/event=0xc0,cmask=1/,Event[4300C2]}:u', [[0x410076n, 0x14100c0n, 0x4100c2n]]],
    ['{cpu/event=0xc0/k,cycles:k}:u', [[0x4300c0n, 0x430076n]]],
    ['cpu/event=0x29,umask=1/u,r76', [[0x410129n], [0x430076n]]],
  ])('%s', (text, controls) => {
    expect(parseList(text).map((group) => group.map(({ control }) => control))).toEqual(controls);
  });
});

describe('mistakes', () => {
  test.each([
    ['ex_ret_inst', "unknown event 'ex_ret_inst'; did you mean 'ex_ret_instr'?"],
    ['Retired_Instrutions', "did you mean 'Retired_Instructions'?"],
    ['ls_dispatch.ld_dispach', "did you mean 'ls_dispatch.ld_dispatch'?"],
    ['ls_dispatch:ld_dispach', "did you mean 'ld_dispatch'?"],
    ['LS_Dispatch:PureLod', "did you mean 'PureLd'?"],
    ['FP_Ops_Retired:ScalarFpOpType=Multply', "did you mean 'Multiply'?"],
    ['FP_Ops_Retired:ScalarFpOpTyp=1', "did you mean 'ScalarFpOpType'?"],
    ['amd_l4/event=4/', "did you mean 'amd_l3'?"],
    ['cpu/event=1,umsk=1/', "did you mean 'umask'?"],
    ['cpu/event=1,edg/', "did you mean 'edge'?"],
    ['cpu/event=c0/', "did you mean '0xc0'?"],
    ['cpu/event=0xc0', "did you mean 'cpu/event=0xc0/'?"],
    ['Evnt[0x4300c0]', "did you mean 'Event'?"],
    ['constructor', 'unknown event'],
    ['cycles:__proto__=1', 'unknown unit mask or modifier'],
    ['cpu/event=0x1000/', /event.*12 bits/],
    ['cycles:c=256', /CntMask.*8 bits/],
    ['FP_Ops_Retired:ScalarFpOpType=16', /ScalarFpOpType.*4 bits/],
    ['FP_Ops_Retired:ScalarFpOpType=1:ScalarFpOpType=2', 'given twice'],
    ['FP_Ops_Retired:ScalarFpOpType=Add:ScalarFpOpType=2', 'given twice'],
    ['cycles:c', 'needs a value'],
    ['cycles:', 'no modifier'],
    ['cycles:R', 'precise sampling'],
    ['cycles:u=0:k=0', 'nothing would be counted'],
    ['cpu/event=1,event=2/', 'given twice'],
    ['cpu/umask=1/', 'no event is chosen'],
    ['cpu/umc_mem_clk/', 'an event of amd_umc, not of cpu'],
    ['umc_mem_clk:u', 'no user or kernel filter'],
    ['l3_lookup_state.l3_miss:c=1', 'no cmask field'],
    ['amd_l3/event=4,threadmask=0/', 'selects nothing'],
    ['de_no_dispatch_per_slot', 'needs a unit mask; choose from no_ops_from_frontend'],
    ['fp_ops_retired_by_type:scalar_add:scalar_sub', 'cannot share a counter'],
    ['fp_ret_sse_avx_ops:bfloat16_flops:scalar_single_flops', 'cannot share a counter'],
    ['fp_ops_retired_by_type:scalar_cmp:scalar_cvt', 'cannot share a counter'],
    ['fp_ret_sse_avx_ops:bfloat16_flops:scalar_double_flops', 'cannot share a counter'],
    ['umc_cas_cmd:rd:wr', 'cannot share a counter'],
    ['Event[0x4B00C0]', 'reserves: 19'],
    ['Event[0x4300C0', 'closing bracket'],
    ['Event[xyz]', 'not a hexadecimal number'],
    [' , ', 'empty'],
    ['{}', 'empty'],
    ['{cycles', 'no closing brace'],
    ['{cycles,{branches}}', 'do not nest'],
    ['{cycles}branches', 'comma is missing'],
  ])('%s', (text, message) => {
    expect(() => parseList(text)).toThrow(InputError);
    expect(() => parseList(text)).toThrow(message);
  });

  test('the message names the one bad event of a list', () => {
    expect(() => parseList('cycles,branches:c=999,instructions')).toThrow(/^event 'branches:c=999': /);
  });
});

describe('limits', () => {
  test('64 KiB is accepted, and one byte more is refused', () => {
    for (const read of [parse, (text) => parseList(text)[0][0]]) {
      expect(read('cycles'.padEnd(65_536)).config).toBe(0x76n);
      expect(() => read('cycles'.padEnd(65_537))).toThrow('limit of 64 KiB');
      expect(() => read('é'.repeat(32_769))).toThrow('limit of 64 KiB');
    }
  });

  test.each([65, 30_000])('%d levels of braces are refused', (depth) => {
    expect(() => parseList(`${'{'.repeat(depth)}cycles${'}'.repeat(depth)}`)).toThrow('limit of 64 levels');
  });

  test.each(['a', '9', ':', '/', '[', '_1', 'x:', '\n'])(
    'a long run of %j gets one line, with the text cut short',
    (piece) => {
      expect(() => parseList(`x${piece.repeat(30_000)}x`)).toThrow(/^.{1,1200}$/);
    },
  );
});

test('any text is parsed or refused as bad input', () => {
  const words =
    `cpu amd_l3 amd_df amd_umc_1 msr tsc cycles ls_dispatch .all FP_Ops_Retired ScalarFpOpType Add umc_cas_cmd
    l3_lookup_state Merge event umask config name coreid threadmask rdwrmask c u k G Event L3Event r1a8 0x 0 1 255
    99999999999999999999999 -1 constructor __proto__ / / / : : = = , , { } [ ] ' *`.split(/\s+/);
  const piece = fc.oneof(
    { arbitrary: fc.constantFrom(...words), weight: 20 },
    fc.string({ unit: 'binary', maxLength: 2 }),
  );
  const frames = ['%', 'cpu/event=1,%/', 'amd_l3/%/', 'msr/%/', 'tsc:%', 'FP_Ops_Retired:%', 'Event[%]', '{cycles,%}'];
  fc.assert(
    fc.property(fc.constantFrom(...frames), fc.array(piece, { maxLength: 7 }), (frame, pieces) => {
      let events;
      try {
        events = parseList(frame.replace('%', () => pieces.join(''))).flat();
      } catch (error) {
        return error instanceof InputError;
      }
      return events.length > 0 && events.every(({ control }) => BigInt.asUintN(64, control) === control);
    }),
    { numRuns: 3000 },
  );
});
