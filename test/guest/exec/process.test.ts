import { once } from 'node:events';
import { existsSync, mkdirSync, chmodSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { readTrace } from '../../../testbed/trace/read-trace';
import { compileC, exec, execTest, openFolder, startExec } from '../../support/exec';
import { built, results } from './programs';

const folder = openFolder();
const skylake = '--machine skylake';

execTest()('threads, forks, job control and an exec from a thread work', () => {
  expect(results(skylake, [built(folder, 'tasks'), 'sh', '-c', 'echo executed: $(nproc)'])).toEqual({
    threads: '240',
    spawn: '0',
    vfork: '3',
    stopped: '1',
    'stays stopped': '0',
    continued: '4',
    executed: '8',
  });
});

execTest()('streams, arguments and the exit status pass through', () => {
  const script = 'cat; printf "[%s]" "$@" > /dev/stdout; echo late > /dev/stderr; exit 7';
  const [outFile, input] = [join(folder, 'out'), 'é\0\n'.repeat(50_000)];
  const piped = exec(skylake, ['sh', '-c', `(${script}) 2> ${outFile} | cat; exit 7`, 'sh', '', 'a b', '--check'], {
    input,
  });
  expect([piped.status, piped.stdout === `${input}[][a b][--check]`]).toEqual([7, true]);
  expect(readFileSync(outFile, 'utf8')).toBe('late\n');
});

execTest().each([
  [['sh', '-c', 'kill -TERM $$'], 143, ''],
  [['no-such-program'], 127, "pmulab: cannot run 'no-such-program': command not found\n"],
  [['/etc/passwd'], 126, "pmulab: cannot run '/etc/passwd': Permission denied\n"],
])('%j ends with %i', (command, status, stderr) => {
  expect(exec(skylake, command)).toMatchObject({ status, stderr });
});

execTest()('a 32-bit program, whose calls we could not follow, never starts', () => {
  const program = compileC(folder, 'narrow', 'void _start(void) { __builtin_trap(); }', '-m32', '-nostdlib', '-static');
  // A kernel without 32-bit support refuses it by itself.
  expect(exec(skylake, [program]).stderr).toMatch(/runs only 64-bit programs|Exec format error|Syntax error/);
});

describe('nothing is left behind', () => {
  const isAlive = (pid) => existsSync(`/proc/${pid}`);
  let runs = 0;

  /** Starts a script with a daemon beside it, and waits until both run. */
  async function start(script) {
    const temporary = join(folder, `tmp${runs++}`);
    mkdirSync(temporary);
    chmodSync(temporary, 0o755);
    const child = startExec(skylake, `touch /run/lock/x; setsid sleep infinity & ${script}`, {
      env: { TMPDIR: temporary },
      detached: true,
    });
    let output = '';
    child.stdout.on('data', (data) => (output += data));
    const closed = once(child, 'close');
    await once(child.stdout, 'data');
    const pids = output.split('\n')[0].split(' ');
    const ending = async () => {
      const [status, signal] = await closed;
      // With pmulab killed, the supervisor clears up a moment later.
      while (signal && readdirSync(temporary).length > 0) await setTimeout(20);
      return {
        status,
        lines: output.split('\n').slice(1, -1),
        left: [...pids.filter(isAlive), ...readdirSync(temporary)],
      };
    };
    return { child, ending };
  }

  const waiting = 'echo $$ $!; sleep infinity & wait; sleep 5; exit 3';

  execTest()('when the command ends', async () => {
    const { ending } = await start('echo $$ $!');
    expect(await ending()).toEqual({ status: 0, lines: [], left: [] });
  });

  execTest()('after Ctrl-C, which the program gets once', async () => {
    const { child, ending } = await start(`trap 'echo caught; read line; exit 3' INT; ${waiting}`);
    process.kill(-child.pid, 'SIGINT');
    await once(child.stdout, 'data');
    child.stdin.end('\n');
    expect(await ending()).toEqual({ status: 3, lines: ['caught'], left: [] });
  });

  execTest()('after a signal to pmulab alone, which is passed on', async () => {
    const { child, ending } = await start(waiting);
    child.kill('SIGTERM');
    expect(await ending()).toEqual({ status: 143, lines: [], left: [] });
  });

  execTest().each([
    ['pmulab', 1],
    ['its process group', -1],
  ])('after SIGKILL to %s', async (_whom, sign) => {
    const { child, ending } = await start(waiting);
    process.kill(sign * child.pid, 'SIGKILL');
    expect(await ending()).toEqual({ status: null, lines: [], left: [] });
  });
});

describe('privileges', () => {
  const isRoot = process.geteuid?.() === 0;
  const asRoot = isRoot ? execTest() : (name, body) => test.skip(`${name} (skipped: not root)`, body);
  const powerless = ['Groups:', 'CapPrm:0000000000000000', 'CapEff:0000000000000000', 'NoNewPrivs:1'];

  /** The program is told that it has root's rights, so this asks the host while the program waits. */
  async function rightsOf(options, script, more) {
    const child = startExec(options, `${script}; echo $$; cat`, more);
    const errors = child.stderr.toArray();
    const [pid] = await once(child.stdout, 'data');
    const status = readFileSync(`/proc/${Number(pid)}/status`, 'utf8').replace(/[\t ]/g, '');
    child.stdin.end();
    return [status.match(/^(Groups|CapPrm|CapEff|NoNewPrivs):.*/gm), (await errors).join('')];
  }

  asRoot('root runs the program as nobody, and says so', async () => {
    const [file, closed] = [join(folder, 'by-default'), join(folder, 'home')];
    mkdirSync(closed, 0o700);
    const [rights, err] = await rightsOf(skylake, `touch ${file}; touch ~/x && echo to root > /dev/stderr`, {
      env: { HOME: closed, XDG_CACHE_HOME: process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache') },
    });
    expect(err).toBe('pmulab: started as root, so the program runs as nobody, with no privileges\nto root\n');
    expect([rights, statSync(file).uid]).toEqual([powerless, 65_534]);
  });

  asRoot('--user chooses another, and even root has no capabilities', async () => {
    const file = join(folder, 'by-choice');
    const [rights] = await rightsOf(`${skylake} --user 1234:77`, `touch ${file}`);
    expect(rights).toEqual(powerless);
    expect(statSync(file)).toMatchObject({ uid: 1234, gid: 77 });
    const [ofRoot] = await rightsOf(`${skylake} --user root`, 'true');
    expect(ofRoot.slice(1)).toEqual(powerless.slice(1));
  });

  execTest()('an unknown user is bad input', () => {
    expect(exec(`${skylake} --user no-such-user`, ['true'])).toMatchObject({
      status: 2,
      err: ["pmulab: --user: there is no user 'no-such-user'; give a name, a UID or UID:GID"],
    });
  });
});

describe('--trace and --check', () => {
  const withTools = execTest('rdmsr', 'wrmsr');

  withTools('the trace has each access, at its time', () => {
    const trace = join(folder, 'trace.jsonl');
    exec(`${skylake} --trace ${trace}`, 'wrmsr -p 3 0x186 0xc0; sleep 2; rdmsr -p 3 0x186');
    const { entries } = readTrace(trace, () => undefined);
    expect([...entries].map(({ traffic }) => traffic)).toEqual([
      {
        kind: 'write',
        space: 'msr',
        cpu: 3,
        address: 0x186,
        value: 0xc0n,
        timeNs: 0n,
        origin: { command: 'wrmsr -p 3 0x186 0xc0' },
      },
      {
        kind: 'read',
        space: 'msr',
        cpu: 3,
        address: 0x186,
        value: 0xc0n,
        timeNs: 2_000_000_000n,
        origin: { command: 'rdmsr -p 3 0x186' },
      },
    ]);
  });

  withTools('a warning fails the run as it fails check, unless --fail-on says otherwise', () => {
    const statusWith = (option) => exec(`${skylake} --check${option}`, 'wrmsr 0x390 0').status;
    expect(['', ' --fail-on error', ' --fail-on never'].map(statusWith)).toEqual([1, 0, 0]);
  });

  withTools('a program that uses no register does not pass', () => {
    expect(exec(`${skylake} --check`, 'true')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^pmulab: checked nothing/),
    });
  });

  execTest('perf')('nor does one that counts only through perf', () => {
    expect(exec(`${skylake} --check`, 'perf stat -o /dev/null -e branches:u true')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^pmulab: checked nothing.* perf made \d+ writes/),
    });
  });

  withTools('an error turns only a status of 0 into 1', () => {
    const faulting = (status) =>
      exec(`${skylake} --check`, `wrmsr 0x38f 0x100000 2> /dev/null; echo done; exit ${status}`);
    expect(faulting(0)).toMatchObject({
      status: 1,
      out: ['done'],
      stderr: expect.stringMatching(/^access 1: error: /),
    });
    expect(faulting(5).status).toBe(5);
    const rules = 'reserved-bit-set,faulting-access';
    expect(exec(`${skylake} --check --ignore ${rules}`, 'wrmsr 0x38f 0x100000 2> /dev/null; true').status).toBe(0);
    expect(exec(`${skylake} --check`, 'rdmsr 0x10')).toMatchObject({ status: 0, out: ['0'] });
  });
});
