import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { unique } from '../../base/collections';
import { packagePath } from '../../base/input/fixtures';
import { placesOnPath } from '../../base/search-path';
import { executionCounts } from '../../sim';
import { ExecError } from '../exec/exec-error';
import { compiledIn } from '../exec/setup/compile';

const CORE_LIBRARY = 'libcoregrind-amd64-linux.a';
/** Where Debian, Fedora and conda-forge keep libraries, below the prefix. */
const LIBRARY_FOLDERS = ['lib/x86_64-linux-gnu', 'lib64', 'lib'];

/** How Valgrind builds its own tools. They run without a C library, at an address that programs do not use. */
const TOOL_OPTIONS = [
  ...['-O2', '-fno-stack-protector', '-fno-builtin', '-fno-strict-aliasing', '-fno-pie'],
  ...['-DVGA_amd64=1', '-DVGO_linux=1', '-DVGP_amd64_linux=1', '-DVGPV_amd64_linux_vanilla=1'],
  ...['-static', '-no-pie', '-nodefaultlibs', '-nostartfiles', '-s', '-u', '_start', '-Wl,-Ttext-segment=0x58000000'],
];

/** The headers and libraries of the first Valgrind in PATH that has them. */
export function findValgrind(): { readonly headers: string; readonly libraries: string } {
  for (const program of placesOnPath('valgrind').filter(existsSync)) {
    const prefix = join(realpathSync(program), '../..');
    const headers = join(prefix, 'include/valgrind');
    const candidates = LIBRARY_FOLDERS.map((each) => join(prefix, each, 'valgrind'));
    const libraries = candidates.find((each) => existsSync(join(each, CORE_LIBRARY)));
    if (libraries !== undefined && existsSync(headers)) return { headers, libraries };
  }
  throw new ExecError(
    "counting a program's own execution needs Valgrind, with its headers and libraries, and PATH has none. " +
      "On Debian, 'apt install valgrind' gives all three. Or add '--workload mixed' to count a simulated workload",
  );
}

/**
 * Returns the path of the engine in `folder`, and first compiles it if need be. The engine contains Valgrind's
 * libraries, which are under the GPL, so it is linked on the user's machine and never shipped.
 */
export function engineIn(folder: string): string {
  const { headers, libraries } = findValgrind();
  const home = packagePath('guest', 'engine', 'tool');
  const wrapped = unique(readFileSync(join(home, 'core.c'), 'utf8').match(/(?<=__wrap_)\w+(?=\()/g) ?? []);
  const { size, mtimeMs } = statSync(join(libraries, CORE_LIBRARY));
  const options = [
    ...TOOL_OPTIONS,
    `-DCOUNT_NAMES=${executionCounts.map((name) => `COUNT_${name}`).join()}`,
    ...wrapped.map((name) => `-Wl,--wrap=${name}`),
    ...['-isystem', headers, `-L${libraries}`],
    ...['-lcoregrind-amd64-linux', '-lvex-amd64-linux', '-lgcc', '-lgcc-sup-amd64-linux'],
  ];
  return compiledIn(folder, { name: 'engine', home, options, version: `${size} ${mtimeMs}` });
}
