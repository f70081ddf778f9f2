// What `encode` prints is what the driver writes. The registers are read from the model, by the manuals' addresses.
import fc from 'fast-check';
import { catalogOf } from '../../events/catalogs';
import { createMachine, encodeEvent, InputError, openDriver } from '../../index';
import { parts } from '../../pmu/parts';
import { watch } from './rig';

const machineOf = (name) => createMachine({ extends: name, sockets: 1, cores: 1, smt: false });

/** The controls that an event's start enabled, and the value of its filters in the form of `config1`. */
function programmed(machine, event) {
  const { bus, writes } = watch(machine.bus);
  // With no polls, the driver starts no counter of its own beside the event's.
  const measurement = openDriver(bus).start({ events: [event], cpus: [0], poll: '1000h' });
  const { pmu } = encodeEvent(machine.spec.part.name, event);
  const held = writes().flatMap(({ cpu, address, name, offset }) => {
    const target = name ? { space: 'pci', pciFunction: name, offset } : { space: 'msr', cpu, address };
    const { def } = machine.registers.locate(target);
    const dword = (above) => machine.registers.readPci(name, def.address + above);
    const value = name ? dword(0) | (def.layout.width > 32 ? dword(4) << 32n : 0n) : machine.bus.readMsr(cpu, address);
    return (def.box ?? def.filter)?.unit.name === pmu.replace(/_\d+$/, '') ? [{ def, value }] : [];
  });
  const { status } = measurement.stop().counts[0];
  const controls = held.filter(({ def }) => def.counter?.role === 'control' && !def.counter.fixed);
  const filter = (name) => held.find(({ def }) => def.filter?.name === name)?.value;
  return { status, controls: controls.map(({ value }) => value), filter };
}

function expectAsEncoded(machine, event) {
  const { part } = machine.spec;
  const { pmu, control, config1 = 0n, fixed } = encodeEvent(part.name, event);
  const { status, controls, filter } = programmed(machine, event);
  // A fixed counter has no event select, and some events are refused.
  if (status !== 'counted' || fixed !== undefined || controls.length === 0) return false;
  expect({ event, controls }).toEqual({ event, controls: expect.arrayContaining([control]) });
  const unit = part.units.find(({ name }) => name === pmu.replace(/_\d+$/, ''));
  const [code, umask] = [Number(control & 0xffn), Number((control >> 8n) & 0xffn)];
  const written = (unit.filters ?? [])
    .filter((each) => each.switch?.isSet(control) ?? (each.codes.includes(code) && (each.umask ?? umask) === umask))
    .map(
      ({ register, mask, shift, isCounterZero }) =>
        (isCounterZero ? config1 >> 64n : filter(register) & mask) << BigInt(shift),
    )
    .reduce((all, bits) => all | bits, 0n);
  expect({ event, written }).toEqual({ event, written: config1 });
  return true;
}

/** Listed names, bare or with a modifier, and raw codes with any subset of a filter's bits. */
function stringsOf(part) {
  const events = catalogOf(part).listing();
  const filtered = events.filter(({ unit, code }) => unit.filters?.some(({ codes }) => codes?.includes(code)));
  const pick = (list) => fc.nat(list.length - 1).map((index) => list[index]);
  const event = filtered.length > 0 ? fc.oneof(pick(events), pick(filtered)) : pick(events);
  const form = fc.constantFrom('', ':u', ':k', ':c=2', 'raw', 'raw filter', 'named filter');
  return fc.tuple(event, form, fc.bigInt(0n, 2n ** 64n - 1n)).map(([{ name, unit, code, config }, form, bits]) => {
    const own = (unit.filters ?? []).filter(({ codes }) => codes?.includes(code));
    const config1 = own.reduce((all, { mask, shift }) => all | (mask << BigInt(shift)), 0n) & bits & (bits >> 7n);
    if (form === 'raw') return `${unit.name}/config=${config}/`;
    if (form === 'raw filter') return `${unit.name}/config=${config},config1=${config1}/`;
    return form === 'named filter' ? `${unit.name}/${name},config1=${config1}/` : name + form;
  });
}

test.each(parts.map((part) => [part.name, part]))('on %s, the driver writes what encode prints', (name, part) => {
  const machine = machineOf(name);
  let compared = 0;
  const property = fc.property(stringsOf(part), (event) => {
    try {
      if (expectAsEncoded(machine, event)) compared++;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
    }
  });
  fc.assert(property, { numRuns: name === 'skylake-sp' ? 400 : 40 });
  expect(compared).toBeGreaterThan(10);
});

test.each([
  // Linux writes perf's numbers as they are, although these match nothing.
  ['uncore_cha_0/event=0x35,umask=0x21,config1=0x4040000000000/', 0x40400n],
  ['uncore_cha_0/event=0x35,umask=0x21,filter_opc0=0x202/', 0x40400n],
  ['uncore_cha_0/event=0x35,umask=0x21/', 0n],
  ['uncore_cha_0/UNC_CHA_TOR_INSERTS.IA_MISS,config1=0x4040000000000/', 0x40400n],
  // The values of Intel's list for demand reads, and of the manual for a filter that is off.
  ['UNC_CHA_TOR_INSERTS.IA_MISS:filter_opc0=DRd', 0x40433n],
  ['UNC_CHA_TOR_INSERTS.IA_MISS', 0x3bn],
])('%s has the CHA filter %s', (event, value) => {
  const encoded = encodeEvent('skylake-sp', event).config1 >> 32n;
  expect([encoded, programmed(machineOf('skylake-sp'), event).filter('filter1')]).toEqual([value, value]);
});

test("Knights Landing's events of the second offcore register have that register's code, as Linux demands", () => {
  const machine = machineOf('knl');
  // Linux's mask for MSR 0x1A6 lacks request bits 8, 11 and 14.
  const second = catalogOf(machine.spec.part)
    .listing()
    .filter(({ config1 = 0n }) => config1 & 0x4900n);
  expect(second.length).toBeGreaterThanOrEqual(18);
  for (const { name, config } of second) {
    expect([name, config, encodeEvent('knl', name).config]).toEqual([name, 0x2b7n, 0x2b7n]);
    expect(expectAsEncoded(machine, name)).toBe(true);
  }
});
