import fc from 'fast-check';
import { catalogOf } from '../../events/catalogs';
import { describeControl } from '../../events/describe-control';
import { parseEvent } from '../../events/parse-event';
import { encodeEvent, InputError } from '../../index';
import { intelParts } from '../../pmu/intel/parts';
import { completedFilter } from '../../pmu/filter';
import { configMask } from '../../pmu/unit';

const SERVER = 'skylake-sp';

const encodes = (title, rows) =>
  describe(title, () =>
    test.each(rows.map(([machine, text, config, config1, more]) => ({ machine, text, config, config1, more })))(
      '$machine: $text',
      ({ machine, text, config, config1, more }) => {
        const encoded = encodeEvent(machine, text);
        expect([encoded.config, encoded.config1]).toEqual([config, config1]);
        expect(encoded).toMatchObject({ ...more });
      },
    ),
  );

// The values are those of Linux's arch/x86/events/intel/core.c.
encodes("perf's names", [
  ['nehalem', 'stalled-cycles-frontend', 0x180010en],
  ['ivybridge', 'idle-cycles-frontend', 0x180010en],
  ['westmere-dp', 'stalled-cycles-backend', 0x1803fb1n],
  ['sandybridge', 'stalled-cycles-backend', 0x18001b1n],
  ['nehalem', 'mem-loads', 0x100bn, 3n],
  ['skylake', 'cpu/mem-loads,ldlat=30/', 0x1cdn, 30n],
  ['ivybridge', 'mem-stores', 0x2cdn],
  ['haswell', 'cpu/mem-stores/', 0x82d0n],
  ['broadwell', 'tx-abort', 0x4c9n],
  ['kabylake', 'el-start', 0x1c8n],
  ['haswell-e', 'el-capacity', 0x254n],
  [SERVER, 'cycles-t', 0x10000003cn],
  [SERVER, 'cpu/cycles-ct/', 0x30000003cn, undefined, { counters: [2] }],
]);

encodes("libpfm4's core events", [
  ['skylake', 'skl::UOPS_ISSUED:ANY:c=1:i=1:u', 0x180010en, undefined, { control: 0x1c1010en }],
  ['kabylake', 'SKL::uops_issued.any.c=1.i', 0x180010en],
  ['skylake', 'UOPS_ISSUED:c=1:i=y:e=N:t=t:k=y', 0x1a0010en, undefined, { usr: false, os: true }],
  ['skylake', 'UOPS_ISSUED:0x2', 0x20en],
  ['skylake', 'CYCLE_ACTIVITY:umask=0x4', 0x4a3n],
  ['skylake', 'ix86arch::LLC_REFERENCES', 0x4f2en],
  ['nehalem', 'LLC_MISSES', 0x412en],
  ['bonnell', 'atom::INSTRUCTION_RETIRED', 0xc0n],
  ['bonnell', 'L2_LD:SELF:PREFETCH:E_STATE:M_STATE', 0x5c29n],
  ['haswell', 'L2_LINES_IN:ANY', 0x7f1n],
  ['haswell', 'CPU_CLK_THREAD_UNHALTED:intx:intxcp', 0x30000003cn, undefined, { counters: [2] }],
  ['skylake', 'MEM_TRANS_RETIRED:LOAD_LATENCY', 0x1cdn, 3n],
  ['skylake', 'MEM_TRANS_RETIRED:LOAD_LATENCY:ldlat=100', 0x1cdn, 100n],
  ['skylake', 'FRONTEND_RETIRED:IDQ_4_BUBBLES:fe_thres=16', 0x1c6n, 0x401006n],
  ['haswell', 'OFFCORE_RESPONSE_0', 0x1b7n, 0x18fffn],
  ['skylake', 'OFFCORE_RESPONSE_1:DMND_RFO:L3_HIT', 0x1bbn, 0x3f801c0002n],
  ['skylake', 'OFFCORE_RESPONSE_0:0x10001', 0x1b7n, 0x10001n],
  ['zen5', 'amd64_fam1ah_zen5::RETIRED_OPS:u', 0xc1n, undefined, { os: false }],
]);

encodes("libpfm4's uncore events", [
  [SERVER, 'skx_unc_cha3::UNC_C_CLOCKTICKS:t=5:e:i', 0x5840000n, undefined, { pmu: 'uncore_cha_3' }],
  [SERVER, 'skx_unc_imc::UNC_M_CAS_COUNT:RD', 0x304n, undefined, { pmu: 'uncore_imc' }],
  [SERVER, 'UNC_C_FAST_ASSERTED:VERT', 0x1a5n],
  [SERVER, 'UNC_C_TOR_INSERTS:IA_MISS:OPC0_DRD:OPC1_LLC_PF_DATA:loc:lmem:rmem', 0x2135n, 0x12d40432n << 32n],
  [SERVER, 'UNC_C_TOR_INSERTS:IA:rem:nc:isoc', 0x3135n, 0xc0000039n << 32n],
  [SERVER, 'UNC_C_LLC_LOOKUP:DATA_READ:STATE_LLC_S:STATE_LLC_F', 0x334n, 0x90n << 17n],
  [SERVER, 'UNC_IO_DATA_REQ_OF_CPU:MEM_READ_PART0:MEM_READ_PART1:FC_POSTED_REQ:FC_CMPL', 0x503000000483n],
  [SERVER, 'UNC_P_FREQ_BAND2_CYCLES:ff=24', 0xdn, 0x180000n],
  [SERVER, 'UNC_P_POWER_STATE_OCCUPANCY:CORES_C3:t=4:i:e', 0xc4008080n],
  [SERVER, 'UNC_UPI_RXL_BASIC_HDR_MATCH:NCB_OPC_WCWR:FILT_LOCAL:FILT_SLOT0:FILT_SLOT2', 0x28000300001e05n],
  [SERVER, 'UNC_UPI_TXL_BASIC_HDR_MATCH:REQ:dnid=3:rcsnid=1', 0x4630000000804n],
]);

encodes("perf's terms and names", [
  ['skylake', 'cpu/event=0xb7,umask=1,offcore_rsp=0x10003/', 0x1b7n, 0x10003n],
  ['skylake', 'cpu/event=0xcd,umask=1,ldlat=30/', 0x1cdn, 30n],
  ['skylake', 'cpu/event=0xc6,umask=1,frontend=0x11/u', 0x1c6n, 0x11n, { os: false }],
  ['skylake', 'cpu/event=0x3c,any,in_tx=1/', 0x10020003cn],
  ['skylake', 'uncore_cbox_0/clockticks/', 0xffn, undefined, { pmu: 'uncore_clock', fixed: 0 }],
  ['skylake', 'uncore_cbox/event=0xff/', 0xffn, undefined, { pmu: 'uncore_clock', fixed: 0 }],
  [SERVER, 'uncore_upi/event=0x5,umask=0x11e/', 0x100001e05n],
  [SERVER, 'uncore_upi/event=0x5,umask=0x13000e/', 0x230000000e05n],
  [SERVER, 'uncore_imc/cas_count_read/', 0x304n],
  [SERVER, 'uncore_cha_3/event=0x35,umask=0x21,filter_opc0=0x202/', 0x2135n, 0x40400n << 32n, { pmu: 'uncore_cha_3' }],
  ['skylake', 'L1-dcache-load-misses:u', 0x151n, undefined, { os: false }],
  ['skylake', 'L1-dcache-loads', 0x81d0n, undefined, { counters: [0, 1, 2, 3] }],
  ['skylake', 'LLC-loads', 0x1b7n, 0x3fc0010001n],
  [SERVER, 'LLC-load-misses', 0x1b7n, 0x3ffc020001n],
  ['broadwell', 'LLC-store-misses', 0x1b7n, 0x1fbc000002n],
  ['haswell', 'LLC-load-misses', 0x1b7n, 0x3fb8400001n],
  ['ivybridge', 'dTLB-load-misses', 0x8108n],
  ['sandybridge', 'dTLB-load-misses', 0x108n],
  ['nehalem', 'LLC-store-misses', 0x1b7n, 0xf00an],
  ['westmere-dp', 'node-load-misses', 0x1b7n, 0x2001n],
  ['bonnell', 'LLC-load-misses', 0x4129n],
  ['airmont', 'iTLB-load-misses', 0x40205n],
  ['silvermont', 'LLC-prefetch-misses', 0x1b7n, 0x3680000030n],
  ['goldmont-plus', 'LLC-load-misses', 0x1b7n, 0x3600000001n],
  ['zen5', 'L1-dcache-load-misses', 0xc860n],
  ['zen5', 'dTLB-load-misses', 0xf045n],
]);

const FILTER1 = 'Cn_MSR_PMON_BOX_FILTER1';

encodes("the uncore manual's notation", [
  [SERVER, 'COUNTER0_OCCUPANCY{edge_det,thresh=0x1}', 0x104001fn, (0x3bn << 32n) | (0xf1n << 17n)],
  [SERVER, 'IMC:CAS_COUNT.RD', 0x304n, undefined, { pmu: 'uncore_imc' }],
  [SERVER, 'IMC.CAS_COUNT.WR', 0xc04n],
  [SERVER, 'LOCK_CYCLES', 0x44n, undefined, { pmu: 'uncore_ubox' }],
  [SERVER, `TOR_INSERTS.IA_MISS with:${FILTER1}.{opc0,not_nm,nm,loc,rem}={0x202,1,1,1,0}`, 0x2135n, 0x40432n << 32n],
  [SERVER, `TOR_INSERTS.IA_MISS with:${FILTER1}.opc0=RFO`, 0x2135n, 0x40033n << 32n],
  [SERVER, 'LLC_LOOKUP.DATA_READ (Cn_MSR_PMON_BOX_FILTER0.state=0x1)', 0x334n, 0x20000n],
  [SERVER, 'LLC_LOOKUP.ANY:state=LLC_M+LLC_E', 0x1134n, 0x60n << 17n],
  [SERVER, 'RxL_BASIC_HDR_MATCH.{umask,opc}={0x1C,1}', 0x100001c05n],
  [SERVER, 'RxL_BASIC_HDR_MATCH:opc=WcWr', 0x100001e05n],
]);

encodes('what users of other tools typed', [
  ['skylake', 'uncore_cbox/event=0x0/', 0n, undefined, { pmu: 'uncore_cbox' }],
  [SERVER, 'OFFCORE_RESPONSE:request=DEMAND_RFO:response=L3_MISS.ANY_SNOOP', 0x1b7n, 0x3fbc000002n],
]);

test.each([
  ['haswell', 'MEM_LOAD_UOPS_RETIRED_L1_HITS', "did you mean 'MEM_LOAD_UOPS_RETIRED.L1_HIT'"],
  ['skylake', 'INSTR_RETIRED_ANY', "did you mean 'INST_RETIRED.ANY'"],
  ['skylake', 'L2_RQSTS.MIS', "did you mean 'L2_RQSTS.MISS'"],
  ['skylake', 'MEM_UOPS_RETIRED:ALL_LOAD', "did you mean 'ALL_LOADS'"],
  ['skylake', 'FP_ARITH', 'needs a unit mask; choose from'],
  ['skylake', 'L1D_PEND_MISS:ANY', "unknown unit mask 'ANY'"],
  ['skylake', 'hsw::LLC_MISSES', "'hsw' is a PMU of haswell, not of skylake; write skl::"],
  ['zen5', 'ix86arch::LLC_MISSES', 'is a PMU of other parts, not of zen5'],
  ['skylake', 'skll::LLC_MISSES', "did you mean 'skl'"],
  ['skylake', 'skl::', 'no event follows'],
  [SERVER, 'skx_unc_cha28::UNC_C_CLOCKTICKS', 'the last is skx_unc_cha27'],
  [SERVER, 'skx_unc_cha0::UNC_M_CAS_COUNT:RD', 'is an event of uncore_imc, not of uncore_cha'],
  [SERVER, 'UNC_C_TOR_INSERTS:IA:OPC0_DRDD', "did you mean 'OPC0_DRD'"],
  [SERVER, 'UNC_C_TOR_INSERTS:IA:OPC0_DRD:OPC0_RFO', 'filter_opc0 is given twice'],
  [SERVER, 'UNC_C_CLOCKTICKS:OPC0_DRD', 'no filter register applies'],
  [SERVER, 'UNC_P_CLOCKTICKS:ff=20', 'ff does not apply to this event'],
  [SERVER, 'UNC_P_CLOCKTICKS:t=32', 'too wide'],
  [SERVER, 'UNC_P_POWER_STATE_OCCUPANCY:CORES_C0:CORES_C3', 'cannot share a counter'],
  [SERVER, 'uncore_cha/event=0x35,umask=0x121/', 'too wide'],
  [SERVER, 'skx::RACU_REQUESTS', "unknown event 'RACU_REQUESTS'"],
  [SERVER, 'CLOCKTICKS', 'several boxes have'],
  ['skylake', 'uncore_cbox_1/clockticks/', 'only uncore_cbox_0 has the clock'],
  ['skylake', 'OFFCORE_RESPONSE_0:DMND_RFO:0x10001', 'a number or names, not both'],
  ['skylake', 'L1-dcache-store-misses', 'is not mapped to an event of this part'],
  ['sandybridge', 'LLC-load-misses', 'is not mapped to an event of this part'],
])('%s refuses %s', (machine, text, message) => {
  expect(() => encodeEvent(machine, text)).toThrow(InputError);
  expect(() => encodeEvent(machine, text)).toThrow(message);
});

describe.each(intelParts.map((part) => [part.name, part]))('on %s', (_, part) => {
  const catalog = catalogOf(part);

  test("each of libpfm4's names leads to an event", () => {
    expect(catalog.synonyms.names().filter((name) => !catalog.synonyms.event(name))).toEqual([]);
  });

  /** The description, if it does not parse back to the control with only the defaults in the extra register. */
  function failedRoundTrip(unit, control) {
    const text = describeControl(catalog, unit, control);
    const parsed = parseEvent(catalog, text);
    return parsed.unit === unit && parsed.control === control && parsed.filter === completedFilter(unit, control, 0n)
      ? []
      : [`${text} for ${control.toString(16)}`];
  }
  const enabled = ({ control: { fields } }) =>
    [fields.enable, fields.usr, fields.os].reduce((bits, field) => bits | (field?.mask ?? 0n), 0n);

  test("every event's control is described by a string that encodes to it", () => {
    expect(catalog.events.flatMap(({ unit, config }) => failedRoundTrip(unit, config | enabled(unit)))).toEqual([]);
  });

  test('so is any control with a known event code', () => {
    const bits = fc.bigInt(0n, (1n << 56n) - 1n);
    fc.assert(
      fc.property(fc.constantFrom(...catalog.events), bits, bits, ({ unit, config }, a, b) => {
        const flipped = a & b & configMask(unit) & ~unit.control.fields.event.mask;
        expect(failedRoundTrip(unit, (config ^ flipped) | enabled(unit))).toEqual([]);
      }),
      { numRuns: 600 },
    );
  });
});

test.each([
  ['skylake', 'cpu', 0x1c1010en, 'UOPS_ISSUED.STALL_CYCLES:u'],
  ['skylake', 'cpu', 0x4301c6n, 'FRONTEND_RETIRED:umask=0x1'],
  [SERVER, 'uncore_cha', 0x402135n, 'UNC_CHA_TOR_INSERTS.IA_MISS'],
  [SERVER, 'uncore_imc', 0x2400304n, 'UNC_M_CAS_COUNT.RD:cmask=2'],
])('%s describes a %s control', (machine, unitName, control, text) => {
  const part = intelParts.find(({ name }) => name === machine);
  expect(
    describeControl(
      catalogOf(part),
      part.units.find(({ name }) => name === unitName),
      control,
    ),
  ).toBe(text);
});
