import { encodeEvent, InputError } from '../../../index';

const variant = (preset, signature) => Object.freeze({ extends: preset, signature });

/** libpfm4's PMUs, and the machine that each is compared on. */
export const machines = {
  ix86arch: 'skylake',
  atom: 'bonnell',
  nhm: 'nehalem',
  nhm_ex: variant('nehalem', 0x206e6),
  wsm: 'westmere-sp',
  wsm_dp: 'westmere-dp',
  snb: 'sandybridge',
  snb_ep: variant('sandybridge', 0x206d7),
  ivb: 'ivybridge',
  ivb_ep: 'ivybridge-e',
  hsw: 'haswell',
  hsw_ep: 'haswell-e',
  bdw: 'broadwell',
  bdw_ep: variant('broadwell', 0x406f1),
  skl: 'skylake',
  skx: 'skylake-sp',
  clx: 'cascadelake',
  slm: 'silvermont',
  glm: 'goldmont',
  knl: 'knl',
  knm: 'knl',
  knc: 'knc',
  amd64_fam17h_zen2: 'zen2',
  amd64_fam19h_zen3: 'zen3',
  amd64_fam19h_zen4: 'zen4',
  ...Object.fromEntries(
    ['cha3', 'iio1', 'imc5', 'irp', 'm2m1', 'm3upi2', 'pcu', 'ubo', 'upi0'].map((box) => [
      `skx_unc_${box}`,
      'skylake-sp',
    ]),
  ),
};

const [USR, OS, INT, EN] = [1n << 16n, 1n << 17n, 1n << 20n, 1n << 22n];

/** libpfm4's register values in perf's terms. */
function inPerfTerms(pmu, [control, first = 0n, second = 0n]) {
  if (pmu.includes('upi')) return { config: control | (first << 32n), config1: 0n };
  if (pmu.includes('_unc_')) return { config: control, config1: first | (second << 32n) };
  return {
    config: control & ~(USR | OS | INT | EN),
    config1: first,
    usr: (control & USR) !== 0n,
    os: (control & OS) !== 0n,
  };
}

/** The CHA filters that an event runs under: the driver opens up each group of bits that is left clear. */
function opened({ config, config1 }) {
  const orElse = (value, group, bits) => (value & group ? value : value | bits);
  const code = Number(config & 0xffn);
  if (code === 0x34) return orElse(config1, 0x3ffn << 17n, 0xf1n << 17n) & 0xffffffffn;
  if (code !== 0x35 && code !== 0x36) return config1 === 0x3bn << 32n ? 0n : config1;
  const filter1 = orElse(orElse(orElse(config1 >> 32n, 0x3n, 0x3n), 0x30n, 0x30n), 0x1ffffe08n, 0x8n);
  return (filter1 << 32n) | (config1 & 0xffffffffn);
}

function shown(pmu, encoding) {
  const config1 = pmu.includes('cha') ? opened(encoding) : encoding.config1;
  const rings = pmu.includes('_unc_') ? '' : ` ${encoding.usr ? 'u' : ''}${encoding.os ? 'k' : ''}`;
  return `0x${encoding.config.toString(16)} 0x${config1.toString(16)}${rings}`;
}

function ourAnswer(pmu, text) {
  try {
    return shown(pmu, { config1: 0n, ...encodeEvent(machines[pmu], `${pmu}::${text}`) });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return `refused: ${error.message.replace(/^event '.*?': /, '')}`;
  }
}

/** Both answers, for each string that libpfm4 accepts. */
export const compare = (libpfm, pmu, strings) =>
  [...libpfm.encode(pmu, [...new Set(strings)])].map(([text, codes]) => ({
    pmu,
    text,
    ours: ourAnswer(pmu, text),
    theirs: shown(pmu, inPerfTerms(pmu, codes)),
  }));

export const isUnknownName = ({ ours }) =>
  /^refused: (unknown (event|unit mask|offcore)|.* needs a unit mask)/.test(ours);

/** Some masks are only accepted beside another. */
const COMPANIONS = [
  [/^OPC\d_SNP/, 'IPQ'],
  [/^OPC\d_RD_/, 'RRQ'],
  [/^OPC\d_/, 'IRQ'],
  [/^STATE_/, 'DATA_READ'],
];

/** Every event alone, and with each of its masks. */
export const namesOf = (events) =>
  events.flatMap(({ name, masks }) => [
    name,
    ...masks.flatMap((mask) => {
      const companion =
        COMPANIONS.find(([pattern]) => pattern.test(mask))?.[1] ?? (/^FC_/.test(mask) ? masks[0] : undefined);
      return companion ? [`${name}:${companion}:${mask}`] : [`${name}:${mask}`];
    }),
  ]);

const CONFIG_PARTS = { event: 0xffn, umask: 0xff00n, cmask: 0xff000000n, flags: ~0xff00ffffn };

/** The parts in which two answers differ. */
export function differences({ ours, theirs }) {
  if (ours.startsWith('refused')) return ['refusal'];
  const [a, b] = [ours.split(' '), theirs.split(' ')];
  return [
    ...Object.keys(CONFIG_PARTS).filter((part) => (BigInt(a[0]) ^ BigInt(b[0])) & CONFIG_PARTS[part]),
    ...(a[1] === b[1] ? [] : ['config1']),
    ...(a[2] === b[2] ? [] : ['rings']),
  ];
}
