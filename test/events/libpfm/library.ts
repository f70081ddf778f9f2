import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Why encode.c cannot be built here, if so. */
export function whatIsMissing() {
  const probe = spawnSync('cc', ['-E', '-x', 'c', '-'], { input: '#include <perfmon/pfmlib.h>\n', maxBuffer: 1 << 26 });
  if (probe.error) return 'no C compiler';
  return probe.status === 0 ? undefined : 'no libpfm4-dev';
}

function run(command, args, options = {}) {
  const { status, stdout, stderr } = spawnSync(command, args, { encoding: 'utf8', maxBuffer: 1 << 26, ...options });
  if (status !== 0) throw new Error(`${command} failed: ${stderr}`);
  return stdout.split('\n').slice(0, -1);
}

/** Builds encode.c in a temporary folder, and asks libpfm4 through it. */
export function openLibpfm() {
  const folder = mkdtempSync(join(tmpdir(), 'pmulab-libpfm-'));
  const program = join(folder, 'encode');
  run('cc', ['-Wall', '-Wextra', '-Werror', '-o', program, join(__dirname, 'encode.c'), '-lpfm']);
  // An uncore PMU cannot be forced on a host that lacks it, but libpfm4 still encodes for it when asked by name.
  const env = (pmu) => (pmu.includes('_unc_') ? { LIBPFM_ENCODE_INACTIVE: '1' } : { LIBPFM_FORCE_PMU: pmu });
  return {
    events: (pmu) =>
      run(program, ['names', pmu], { env: env(pmu) }).map((line) => {
        const [name, ...words] = line.split(' ');
        const modifiers = words.filter((word) => word.startsWith('=')).map((word) => word.slice(1));
        return { name, masks: words.filter((word) => !word.startsWith('=')), modifiers };
      }),

    /** The register values of each string that libpfm4 accepts. */
    encode(pmu, strings) {
      const input = strings.map((text) => `${pmu}::${text}\n`).join('');
      const lines = run(program, [], { env: env(pmu), input });
      return new Map(
        lines.flatMap((line, at) => (line.startsWith('error') ? [] : [[strings[at], line.split(' ').map(BigInt)]])),
      );
    },

    close: () => rmSync(folder, { recursive: true }),
  };
}
