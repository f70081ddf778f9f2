import { createMachine, openDriver } from '../../index';

const workload = { events: { 'UNC_M_CAS_COUNT.RD': 0.25, 'UNC_M_ACT_COUNT.RD': 0.125, 'UNC_M_ACT_COUNT.WR': 0.0625 } };

function valueOf(formula, settings = {}) {
  const machine = createMachine({ extends: 'skylake-sp', cores: 2, ...settings }, { workload });
  const measurement = openDriver(machine.bus).start({ metrics: formula });
  machine.advance('1s');
  return measurement.stop().metrics[0].value;
}

// Twelve channels at 1.2 GHz.
test.each([
  ['CAS_COUNT.RD / MC_Chy_PCI_PMON_CTR_FIXED', 0.25],
  ['ACT_COUNT.{umask}={0x03} / IMC:CAS_COUNT.RD', 0.75],
  ['(MEM_BW_READS / (TOTAL_INTERVAL / (TSC_SPEED * 1000000))) / GB_CONVERSION', (12 * 0.3e9 * 64) / 2 ** 30],
  ['ROUND(CAS_COUNT.RD / 7e9, 2)', 0.51],
  ['CAS_COUNT.RD / source_count(CAS_COUNT.RD)', 0.3e9],
  ['INST_RETIRED.ANY (on Core) / TOTAL_PROC_CYC', 1],
  ['TSC_SPEED', 2100],
  ['UNCORE_FREQUENCY', 2400],
])('%s', (formula, value) => {
  expect(valueOf(formula)).toBe(value);
});

test('the counts of links and channels are those that work', () => {
  expect(valueOf('UPI_LINKS * 10 + IMC_CHANNELS', { links: 2, dimms: [0, 1, 3, 4] })).toBe(24);
});

test('a filter clause after a group holds for each of its events, and for no other', () => {
  const machine = createMachine({ extends: 'skylake-sp', cores: 1 });
  const metrics =
    '(TOR_OCCUPANCY.IA_MISS / TOR_INSERTS.IA_MISS) with:Cn_MSR_PMON_BOX_FILTER1.{opc0,loc}={0x202,1} * CHA.CLOCKTICKS';
  const { counts } = openDriver(machine.bus).start({ metrics }).stop();
  expect(counts.map(({ event }) => event.includes('opc0'))).toEqual([true, true, false]);
});

test.each([
  ['CYC_INGRESS_BLOCKED', /cannot be measured.*RxC_EXT_STARVED/],
  ['PCT_LINK_CRC_RETRY_CYCLES', /cannot be measured/],
  ['PCT_CYC_FREQ_CURRENT_LTD', /cannot be measured/],
  ['PCT_CYC_FREQ_OS_LTD', /cannot be measured/],
  ['PCT_RD_REQUESTS', /write CHA.PCT_RD_REQUESTS or IMC.PCT_RD_REQUESTS/],
  ['CAS_COUNT.RD / CLOCKTICKS', /several boxes have 'CLOCKTICKS'/],
  ['TOR_INSERTS.IA with:Cn_MSR_PMON_BOX_FILTER1.{opc0,loc}={0x202}', /2 fields and 1 values/],
  ['CAS_COUNT.RD with:Cn_MSR_PMON_BOX_FILTER1.opc0=0x202', /opc0/],
  ['ROUND(CAS_COUNT.RD, x)', /expected a number of decimals/],
])('%s is refused', (formula, message) => {
  expect(() => valueOf(formula)).toThrow(message);
});
