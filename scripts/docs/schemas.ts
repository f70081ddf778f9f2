import { builtInNames } from '../../base/input/fixtures';

// The schemas describe the usual spellings, for editors. The readers also take other letter cases, and check more.
const NUMBER = String.raw`[0-9.]+([eE][+-]?[0-9]+)?`;
const text = (pattern, ...examples) => ({ type: 'string', pattern: `^\\s*(${pattern})\\s*$`, examples });
const either = (...anyOf) => ({ anyOf });
const list = (items, more = {}) => ({ type: 'array', items, ...more });
const key = (description, shape) => ({ description, ...shape });
const section = (properties, more = {}) => ({ type: 'object', properties, additionalProperties: false, ...more });

const whole = (minimum, maximum?) => either({ type: 'integer', minimum, maximum }, text('0[xX][0-9a-fA-F]+|[0-9]+'));
const amountUpTo = (maximum) =>
  either({ type: 'number', minimum: 0, maximum }, text(`${NUMBER}\\s*(%|/\\s*${NUMBER})?`, '25%', '1/3'));
const share = amountUpTo(1);
const perCycle = amountUpTo(65_535);
const flag = either({ type: 'boolean' }, { enum: ['yes', 'no', 'on', 'off'] });
const bandwidth = either({ const: 0 }, text(`${NUMBER}\\s*([kKMGT]i?)?B/s`, '10GB/s'));
const TIME = `${NUMBER}\\s*(ns|us|µs|ms|s|m|min|h)`;
const numberList = (...words) =>
  either(
    { type: 'integer', minimum: 0 },
    text(['[0-9]+(-[0-9]+)?(\\s*,\\s*[0-9]+(-[0-9]+)?)*', ...words].join('|'), '0-3,8'),
    list({ type: ['integer', 'string'] }),
  );
const frequency = text(`${NUMBER}\\s*[GM]Hz`, '2.1GHz');

const fileKeys = {
  $schema: { type: 'string' },
  description: key('A note', { type: 'string' }),
  version: key('The format', { enum: [1, '1'] }),
};

const perThousand = (what) => key(`${what} misses in 1,000 instructions`, amountUpTo(10_000));

const activity = {
  cpus: key('The CPUs that run. The others are halted', numberList('all', 'none')),
  ring: key('The privilege level', { enum: ['user', 'kernel'] }),
  ipc: key('Instructions a cycle, on each running CPU', perCycle),
  loads: key('A share of the instructions', share),
  stores: key('A share of the instructions', share),
  branches: section({
    share: key('A share of the instructions', share),
    mispredicted: key('A share of the branches', share),
  }),
  flops: section({
    per_cycle: key('On each running CPU', perCycle),
    precision: { enum: ['single', 'double'] },
    width: key('The bits of a vector', { enum: ['scalar', 128, 256, 512, '128', '256', '512'] }),
    fused: key('The share done by multiply-adds', share),
  }),
  mpki: section({
    l1d: perThousand('L1 data cache'),
    l1i: perThousand('L1 instruction cache'),
    l2: perThousand('L2 data'),
    dtlb: perThousand('Data TLB'),
    itlb: perThousand('Instruction TLB'),
  }),
  topdown: section({
    ...Object.fromEntries(
      ['retiring', 'frontend_bound', 'bad_speculation', 'backend_bound', 'smt_contention'].map((name) => [
        name,
        key('A share of the dispatch slots', share),
      ]),
    ),
    frontend_latency: key("A share of the front end's slots", share),
    backend_memory: key("A share of the back end's slots", share),
    restarts: key("A share of bad speculation's slots", share),
    microcode: key('A share of the retiring slots', share),
  }),
  memory: section({
    read: key('DRAM bandwidth of the whole machine', bandwidth),
    write: key('DRAM bandwidth of the whole machine', bandwidth),
    latency: key('Of a read from the same NUMA node', text(TIME, '100ns')),
    prefetched: key("The share of the L2's data misses that its prefetcher makes", share),
  }),
  numa: section({
    remote: key('The share of traffic that goes to another node', share),
    latency: key('Of a read from another node', text(TIME, '160ns')),
    cache_to_cache: key("Further misses that another cache serves, as a share of the cores' reads", share),
  }),
  io: section({
    read: key('The part of memory.read that devices cause', bandwidth),
    write: key('The part of memory.write that devices cause', bandwidth),
  }),
  transactions: section({
    share: key('The share of all events that are inside TSX transactions', share),
    aborted: key('The share of those that abort', share),
  }),
  rare_events: key('Adds a little of what no other key covers', flag),
  events: key("By event name: a rate for each cycle of the event's clock, or a pattern that repeats", {
    type: 'object',
    additionalProperties: either(perCycle, list(whole(0, 65_535), { minItems: 1, maxItems: 65_536 })),
  }),
};

const heading = (title) => ({ $schema: 'http://json-schema.org/draft-07/schema#', title });

export const workloadSchema = () => ({
  ...heading('pmulab workload'),
  ...section({
    ...fileKeys,
    extends: key('A built-in workload to start from', { enum: builtInNames('workload') }),
    ...activity,
    phases: list(
      section(
        { duration: key('A time, or cycles of the core', text(`${TIME}|[0-9]+\\s*cycles?`, '10ms')), ...activity },
        { required: ['duration'] },
      ),
      { minItems: 1 },
    ),
    repeat: key('Whether the phases repeat. If not, every CPU halts after them', flag),
  }),
});

const socketKeys = {
  chas: key('skylake-sp: how many CHAs work', whole(1, 28)),
  capid6: key('skylake-sp: the mask of the slices that are not fused off', whole(1, 2 ** 28 - 1)),
  links: key('skylake-sp: the UPI links, as a count or a list', numberList('none')),
  trained_links: key('skylake-sp: the links that have a peer', numberList('none')),
  channels: key('skylake-sp: the memory channels, as a count or a list', numberList()),
  dimms: key('skylake-sp: the channels that have memory', numberList()),
};

const intel = builtInNames('machine').filter((name) => name !== 'zen5');

/** The keys that only some presets take. */
const ownKeys = [
  [intel, { last_leaf: key("Intel: CPUID's highest basic leaf", whole(4)) }],
  [
    ['zen5'],
    {
      complexes: key('zen5: core complexes in each socket', whole(1, 16)),
      umcs: key('zen5: memory controllers in each socket, as a count or a list', numberList('none')),
      fabric_counters: key('zen5: counters of the data fabric', whole(0, 16)),
    },
  ],
  [
    ['skylake', 'kabylake'],
    {
      cbos: key('skylake, kabylake: slices of the last-level cache', whole(1, 4)),
      host_bridge: key('skylake, kabylake: the device ID of PCI function 00:00.0', whole(0, 0xffff)),
      imc_base: key("skylake, kabylake: the memory controller's base address, or 0 for none", whole(0)),
    },
  ],
  [
    ['skylake-sp'],
    {
      ...socketKeys,
      per_socket: list(
        section({
          ...socketKeys,
          node: key('The node ID', whole(0, 7)),
          segment: key('The PCI segment', whole(0, 0xffff)),
          buses: key('The root bus of each I/O stack', list(whole(0, 0xff), { minItems: 4, maxItems: 6 })),
        }),
      ),
    },
  ],
];

export const machineSchema = () => ({
  ...heading('pmulab machine'),
  ...section(
    {
      ...fileKeys,
      extends: key('The preset that this file overrides', { enum: builtInNames('machine') }),
      sockets: whole(1, 64),
      cores: key('In each socket', whole(1, 8192)),
      smt: flag,
      offline: key('CPUs that cannot be reached', numberList('none')),
      signature: key('EAX of CPUID leaf 1', whole(0, 0xffff_ffff)),
      clocks: section(Object.fromEntries(['core', 'tsc', 'uncore', 'memory', 'link'].map((name) => [name, frequency]))),
      ...Object.assign({}, ...ownKeys.map(([, keys]) => keys)),
    },
    { required: ['extends'] },
  ),
  allOf: ownKeys.map(([presets, keys]) => ({
    if: { properties: { extends: { enum: presets } } },
    else: { properties: Object.fromEntries(Object.keys(keys).map((name) => [name, false])) },
  })),
});
