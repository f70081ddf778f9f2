import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../../support/cli';
import { compileC } from '../../../support/exec';

export const campaigns = {
  'zen5-core': '--machine zen5 -e instructions,cycles,branches,de_no_dispatch_per_slot.no_ops_from_frontend',
  'skylake-sp-imc': '--machine skylake-sp -e UNC_M_CAS_COUNT.RD,UNC_M_CAS_COUNT.WR',
};

/** Compiles a driver of fixtures/drivers, with some of its text replaced. */
export function driverCommand(folder, name, edits = [], program = name) {
  let source = readFileSync(join(root, 'fixtures/drivers', `${name}.c`), 'utf8');
  for (const [right, wrong] of edits) {
    expect(source.split(right)).toHaveLength(2);
    source = source.replace(right, () => wrong);
  }
  const flags = edits.length === 0 ? ['-Wall', '-Wextra', '-Werror'] : ['-w'];
  return [compileC(folder, program, source, ...flags), '{seconds}', '{cpus}', '{events}'];
}

/**
 * Mistakes that shipped in real tools, under their names in docs/field-bugs.md. `faults` lists the faults that can
 * reveal one, if it needs any, and `says` is a part of the message.
 */
export const mistakes = {
  'wrap-off-by-one': {
    driver: 'zen5-core',
    edits: [['(now - counter->last) & COUNT_MASK', 'now - counter->last + (now < counter->last ? COUNT_MASK : 0)']],
    says: /: 1 too few\nLikely cause: .* lost one event at each/,
  },
  'inherited-near-wrap': {
    driver: 'zen5-core',
    edits: [
      [
        '!write_bits(cpu, COUNT(index), ~0ULL, START_VALUE)',
        '!read_msr(cpu, COUNT(index), &cpu->counters[cpu->taken - 1].last)',
      ],
      ['totals[event] += gain', 'totals[event] += now - counter->last'],
      ['PRIu64', 'PRId64'],
    ],
    mayNeed: ['dirty-start'],
    says: /1 × 2\^48 too few.*\nLikely cause: .* subtracted as if there were none/,
  },
  'period-mask32': {
    driver: 'zen5-core',
    edits: [['#define COUNT_MASK ((1ULL << 48) - 1)', '#define COUNT_MASK (~0U)']],
    says: /× 2\^32 too few/,
  },
  'df-old-layout': {
    driver: 'zen5-core',
    edits: [[' | (event->code >> 8) << 32', '']],
    says: /no_ops_from_frontend.*\nLikely cause: The program enabled .*, and never this event/,
  },
  'left-frozen, in the core': {
    driver: 'zen5-core',
    edits: [['unfreeze(cpu) && ', '']],
    needs: ['left-frozen'],
    says: /\[enabled-but-frozen\]/,
  },
  'firmware-owns': {
    driver: 'zen5-core',
    edits: [['if (saved & ENABLE) continue;', '']],
    needs: ['nmi-watchdog', 'firmware-counter'],
    says: /declined|another owner|overwrote-foreign-counter/,
  },
  'watchdog-residue': {
    driver: 'zen5-core',
    edits: [['if (saved & ENABLE) continue;', 'if (saved) continue;']],
    needs: ['dirty-start', 'watchdog-residue'],
    says: /the program declined/,
  },
  lockdown: {
    driver: 'zen5-core',
    edits: [
      ['return now == value || fail(cpu, "a register did not take the value that was written");', 'return true;'],
      ['if (control != counter->control) return fail(cpu, "another program took a counter");', ''],
      [
        'if (gain > MOST_PER_NS * (ns + NS_PER_SECOND))',
        'if (now == 0) gain = 0; else if (gain > MOST_PER_NS * (ns + NS_PER_SECOND))',
      ],
    ],
    needs: ['lockdown', 'foreign-rewrite'],
    says: /the program gave|config-changed-under-driver|continued-after-failed-write/,
  },
  'left-frozen, in the uncore': {
    driver: 'skylake-sp-imc',
    edits: [['#define UNFREEZE_ALL (1ULL << 61)', '#define UNFREEZE_ALL 0']],
    needs: ['left-frozen'],
    says: /the program declined/,
  },
  'umc-stride': {
    driver: 'skylake-sp-imc',
    edits: [['each < CHANNELS; each++', 'each < CHANNELS; each += 2']],
    says: /Likely cause: The count lacks exactly the events of uncore_imc_[135]/,
  },
  'bus-socket-order': {
    driver: 'skylake-sp-imc',
    edits: [
      [
        'while (socket < MOST_SOCKETS && (nodes >> 3 * socket & 7) != (node & 7)) socket++;',
        'static int seen; socket = seen++;',
      ],
    ],
    says: /the program gave|the program declined/,
  },
  'phantom-channel': {
    driver: 'skylake-sp-imc',
    edits: [['if ((slots[0] | slots[1]) & DIMM_PRESENT)', '']],
    says: /the program declined/,
  },
  'torn read': {
    driver: 'skylake-sp-imc',
    edits: [
      ['if (!read_config(device, offset + 4, &high)) return false;', ''],
      ['while (high != before)', 'while (0)'],
    ],
    says: /\[split-read-while-running\]/,
  },
};
