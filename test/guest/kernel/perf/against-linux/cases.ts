// Turns a case, which is a list of calls, into the interpreter's steps, and their results into a line for each call.
// A line shows all that must be equal on two kernels: errors and exact counts as they are, IDs as the numbers of their
// events, and times only as how they compare.
import { constants } from 'node:os';
import { inspect } from 'node:util';
import { attrBytes } from './attr';
import { describeRead, describeRecords } from './describe';
import { COPY, LOOP, PARSE, Steps } from './steps';

const SYS = { read: 0, open: 2, close: 3, poll: 7, mmap: 9, munmap: 11, ioctl: 16, pread: 17, pwrite: 18 };
Object.assign(SYS, { getpid: 39, prctl: 157, setAffinity: 203, perf: 298 });
const IOCTL = {
  ...{ ENABLE: 0x2400, DISABLE: 0x2401, REFRESH: 0x2402, RESET: 0x2403, PERIOD: 0x40082404, SET_OUTPUT: 0x2405 },
  ...{ SET_FILTER: 0x40082406, ID: 0x80082407, SET_BPF: 0x40042408, PAUSE_OUTPUT: 0x40042409, QUERY_BPF: 0xc008240a },
  ...{ MODIFY_ATTRIBUTES: 0x4008240b, UNKNOWN: 0x240c },
};
const PAGE = 4096;
const MOST_RECORD_BYTES = 2 * PAGE;

const errorNames = Object.fromEntries(Object.entries(constants.errno).map(([name, number]) => [-number, name]));
const outcome = ({ result }) => errorNames[result] ?? 'ok';
const word = (value) => Buffer.from(new BigUint64Array([BigInt(value)]).buffer);

/** Each call adds its steps, and returns a function that describes their results. */
const calls = {
  open({ steps, events, typeOf }, { attr, pid = 0, cpu = -1, group, flags = 0 }) {
    const bytes = steps.data(attrBytes(attr));
    if (typeof attr.type === 'string') steps.add(COPY, bytes, steps.addressOf(typeOf(attr.type)), 1);
    const leader = group === undefined ? -1 : (events[group]?.file ?? 0);
    const [file, id] = [steps.add(SYS.perf, bytes, pid, cpu, leader, flags), steps.data(8)];
    steps.add(SYS.ioctl, file, IOCTL.ID, id);
    const number = events.push({ attr, file, id, pid, address: 0x4000_0000 + events.length * 64 * PAGE }) - 1;
    return () => `${outcome(file)} #${number}, size ${bytes.bytes.readUInt32LE(4)}`;
  },

  close({ steps }, _, event) {
    const step = steps.add(SYS.close, event.file);
    // The next event may get the same descriptor.
    event.file = steps.add(SYS.close, -1);
    return () => outcome(step);
  },

  ioctl({ steps, events }, { request, value, to, attr }, event) {
    const pointee = attr
      ? attrBytes(attr)
      : ['PERIOD', 'ID', 'SET_FILTER', 'QUERY_BPF'].includes(request) && word(value);
    const argument = pointee ? steps.data(pointee) : (events[to]?.file ?? value);
    const step = steps.add(SYS.ioctl, event.file, IOCTL[request], argument);
    return () => outcome(step);
  },

  prctl({ steps }, { enable }) {
    const step = steps.add(SYS.prctl, enable ? 32 : 31);
    return () => outcome(step);
  },

  loop({ steps }, { turns }) {
    steps.add(LOOP, turns);
    return () => '';
  },

  read(run, { bytes = 512 }, event) {
    const buffer = run.steps.data(bytes);
    const step = run.steps.add(SYS.read, event.file, buffer, bytes);
    return () => (step.result < 0 ? outcome(step) : describeRead(run, event, buffer.bytes.subarray(0, step.result)));
  },

  mmap({ steps }, { pages, protection = 3, isShared = true, offset = 0 }, event) {
    const NO_REPLACE = 0x10_0000;
    const flags = NO_REPLACE | (isShared ? 1 : 2);
    const address = event.address + (event.mappings = (event.mappings ?? -1) + 1) * 8 * PAGE;
    const step = steps.add(SYS.mmap, address, pages * PAGE, protection, flags, event.file, offset);
    Object.assign(event, { mapping: step, pages });
    return () => outcome(step);
  },

  poll({ steps }, _, event) {
    const entry = steps.data(word(1n << 32n));
    steps.add(COPY, entry, steps.addressOf(event.file), 1);
    steps.add(SYS.poll, entry, 1, 0);
    return () => `events ${entry.bytes.readUInt16LE(6)}`;
  },

  /** Shows which controls are enabled, whichever counters they belong to, and the filters. It then clears the filters. */
  registers({ steps }, { box: { path, controls, filters }, config }) {
    const file = steps.add(SYS.open, steps.data(path), 2);
    const read = ({ address, bytes }) => {
      const buffer = steps.data(8);
      const step = steps.add(SYS.pread, file, buffer, bytes, address);
      return () => (step.result < 0 ? outcome(step) : buffer.bytes.readBigUInt64LE());
    };
    const [ofControls, ofFilters] = [controls.map(read), filters.map(read)];
    for (const { address, bytes } of filters) steps.add(SYS.pwrite, file, steps.data(8), bytes, address);
    steps.add(SYS.close, file);
    const show = (values) => values.filter((value) => value !== 0n).map((value) => value.toString(16));
    const enabled = () => ofControls.map((value) => value()).filter((value, index) => value & controls[index].enable);
    const used = (value, index) => (typeof value === 'bigint' ? value & filters[index].usedBy(config) : value);
    return () => `controls ${show(enabled())}, filters ${show(ofFilters.map((value) => value()).map(used))}`;
  },

  /** Looks at the event's last mapping. */
  records(run, _, event) {
    const { mapping = -1, pages = 0 } = event;
    const copy = run.steps.data(Math.min(pages * PAGE, PAGE + MOST_RECORD_BYTES));
    const step = run.steps.add(COPY, copy, mapping, copy.data.length / 4, mapping);
    return () => (step.result === 0 ? 'not mapped' : describeRecords(run, event, copy.bytes));
  },
};

/** `input` is for the interpreter, and `describe` turns its output into the lines of each case. */
export function compileCases(cases) {
  const steps = new Steps();
  steps.add(SYS.setAffinity, 0, 8, steps.data(word(1)));
  const pid = steps.add(SYS.getpid);
  const names = new Set(cases.flat().flatMap(({ attr }) => (typeof attr?.type === 'string' ? [attr.type] : [])));
  const types = new Map(
    [...names].map((name) => {
      const [file, text] = [
        steps.add(SYS.open, steps.data(`/sys/bus/event_source/devices/${name}/type`)),
        steps.data(8),
      ];
      steps.add(SYS.read, file, text, 8);
      steps.add(SYS.close, file);
      return [name, steps.add(PARSE, text)];
    }),
  );
  const describers = cases.map((list) => {
    const run = { steps, pid, events: [], typeOf: (name) => types.get(name), list };
    const lines = list.flatMap(({ call, ...settings }) => {
      const number = settings.event === undefined ? undefined : settings.event % run.events.length;
      if (Number.isNaN(number)) return [];
      const shown = call === 'registers' ? {} : number === undefined ? settings : { ...settings, event: number };
      const describe = calls[call](run, settings, run.events[number]);
      return () => `${call} ${inspect(shown, { breakLength: Infinity, compact: true, depth: 4 })}: ${describe()}`;
    });
    steps.add(SYS.munmap, 0x4000_0000, 0x1000_0000);
    for (const { file } of run.events) steps.add(SYS.close, file);
    return lines;
  });
  return {
    input: steps.input(),
    describe(output) {
      steps.output = output;
      return describers.map((lines) => lines.map((line) => line()));
    },
  };
}
