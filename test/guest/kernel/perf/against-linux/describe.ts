// Describes what a read and a ring buffer hold, by the layouts of perf_event_open(2).
const PAGE = 4096;
const RECORDS = { 2: 'LOST', 5: 'THROTTLE', 6: 'UNTHROTTLE', 9: 'SAMPLE' };

const wordsOf = (bytes) => [...new BigUint64Array(Uint8Array.from(bytes).buffer)];
const some = (value) => (value === 0n ? 0 : 'some');
const eventWith = ({ events }, id) => events.find((event) => wordsOf(event.id.bytes)[0] === id);
const nameOf = (run, id) => `#${run.events.indexOf(eventWith(run, id))}`;

/** Both kernels count the interpreter's own instructions and branches exactly. */
const isExact = ({ type, config, flags = [] }) =>
  flags.includes('exclude_kernel') && ['0,1', '0,4', '4,192', '4,196'].includes(`${type},${config}`);

/** Cycles, instructions, branches and the clocks never stay at 0 for long. How rare events are rounded can differ. */
const isFrequent = ({ type }) => type < 2;

/** Takes the values of a read from the front of `words`. A group's members are known only by their IDs. */
function takeValues(run, event, words, describeCount) {
  const has = (bit) => event.attr.format?.includes(bit);
  const take = (bit) => (has(bit) ? words.shift() : undefined);
  const [members, alone] = has('GROUP') ? [Number(words.shift())] : [1, words.shift()];
  const [enabled, running] = [take('ENABLED'), take('RUNNING')];
  const times = [
    enabled !== undefined && `enabled ${some(enabled)}`,
    running !== undefined && `running ${running > 0n && running === enabled ? 'all' : some(running)}`,
  ];
  const values = Array.from({ length: Math.min(members, words.length + 1) }, () => {
    const [count, id, lost] = [alone ?? words.shift(), take('ID'), take('LOST')];
    const counted = id === undefined ? (has('GROUP') ? undefined : event) : eventWith(run, id);
    return [id && nameOf(run, id), counted && describeCount(counted, count), lost !== undefined && `lost ${lost}`];
  });
  return [`${members} values`, ...times, ...values.flat()].filter(Boolean).join(', ');
}

export function describeRead(run, event, bytes) {
  // Where an overflow disables an event, the count includes the interrupt's skid.
  const hasSkid = run.list.some(({ request }) => request === 'REFRESH');
  const count = ({ attr }, value) =>
    isExact(attr)
      ? `count ${hasSkid ? `${(value + 500n) / 1000n}k` : value}`
      : isFrequent(attr) && `count ${some(value)}`;
  const isCounted = run.list.some(({ call }) => call === 'loop');
  return bytes.length === 0 || !isCounted ? `${bytes.length} bytes` : takeValues(run, event, wordsOf(bytes), count);
}

function describeSample(run, words) {
  const event = eventWith(run, words.shift());
  const { sample, regsUser = 0, regsIntr = 0 } = event.attr;
  const [plain, id] = [() => `0x${words.shift().toString(16)}`, () => nameOf(run, words.shift())];
  // The interpreter's code, in which the exact place depends on the skid.
  const address = (value) => (value >> 16n === 0x40n ? 'code' : `0x${value.toString(16)}`);
  const registers = (mask) => `${words.shift()} ${words.splice(0, mask.toString(2).replaceAll('0', '').length).length}`;
  const fields = {
    IP: () => address(words.shift()),
    TID: () => words.shift() === BigInt(run.pid.result) * 0x1_0000_0001n,
    TIME: () => some(words.shift()),
    ...{ ADDR: plain, ID: id, STREAM_ID: id, CPU: plain, PERIOD: plain },
    READ: () => takeValues(run, event, words, (_, value) => `count ${some(value)}`),
    CALLCHAIN: () => words.splice(0, Number(words.shift())).map(address),
    RAW: plain,
    REGS_USER: () => registers(regsUser),
    STACK_USER() {
      const size = Number(words.shift());
      return size && `${size} ${words.splice(0, size / 8 + 1).at(-1)}`;
    },
    ...{ WEIGHT: plain, WEIGHT_STRUCT: plain, DATA_SRC: plain, TRANSACTION: plain },
    REGS_INTR: () => registers(regsIntr),
    ...{ PHYS_ADDR: plain, DATA_PAGE_SIZE: plain, CODE_PAGE_SIZE: plain, AUX: plain },
  };
  const shown = Object.entries(fields).flatMap(([name, take]) => (sample.includes(name) ? `${name} ${take()}` : []));
  return [`#${run.events.indexOf(event)}`, ...shown, `${words.length} more`].join('; ');
}

/** Every sample begins with PERF_SAMPLE_IDENTIFIER. Records are sorted, since two counters can overflow at once. */
export function describeRecords(run, { attr }, bytes) {
  const isBackward = attr.flags?.includes('write_backward');
  const head = Number(bytes.readBigInt64LE(1024));
  const data = isBackward ? bytes.subarray(bytes.length + head) : bytes.subarray(PAGE, PAGE + head);
  const records = [];
  for (let at = 0; at + 8 <= data.length && data.readUInt16LE(at + 6) > 0;) {
    const [type, misc, size] = [data.readUInt32LE(at), data.readUInt16LE(at + 4), data.readUInt16LE(at + 6)];
    const words = wordsOf(data.subarray(at + 8, (at += size)));
    const body = type === 9 ? describeSample(run, words) : type === 2 ? words[1] : '';
    records.push(`\n  ${RECORDS[type] ?? type} misc ${misc}, ${size} bytes: ${body}`);
  }
  const page = {
    versions: bytes.readBigUInt64LE(0),
    isOnCounter: bytes.readUInt32LE(12) !== 0,
    // The other capabilities are those of the TSC.
    capabilities: bytes.readUInt8(40) & 7,
    width: bytes.readUInt16LE(48),
    size: bytes.readUInt32LE(72),
    head,
    data: wordsOf(bytes.subarray(1040, 1056)),
  };
  return (
    Object.entries(page)
      .map((entry) => entry.join(' '))
      .join(', ') + records.sort().join('')
  );
}
