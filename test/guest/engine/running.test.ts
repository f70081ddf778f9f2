// Programs of many kinds run on the engine as they do on the host, and the engine's failures are explained.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { builtCommand, compileC, exec, openFolder } from '../../support/exec';
import { assembled, engineTest, EXIT, MACHINES, onEngine } from './support';

const folder = openFolder();

function saved(name, text, mode = 0o644) {
  writeFileSync(join(folder, name), text, { mode });
  return join(folder, name);
}

engineTest('bash', '/usr/bin/python3').each(MACHINES)('bash and Python run on %s', (machine) => {
  const python = saved(
    'digest.py',
    `#!/usr/bin/python3 -S
import hashlib, threading
thread = threading.Thread(target=lambda: print(hashlib.sha256(b'abc').hexdigest()[:8]))
thread.start()`,
    0o755,
  );
  const script = `${python}; echo b a | { read x y; echo $y; }; (exit 7); echo $?`;
  // The digest is the example of FIPS 180. OpenSSL would use the SHA instructions if CPUID announced them.
  expect(onEngine(machine, ['bash', '-c', script])).toMatchObject({
    status: 0,
    stdout: 'ba7816bf\na\n7\n',
    stderr: '',
  });
});

engineTest()('Node runs, with the code that it generates', () => {
  const script = 'let sum = 0; for (let i = 1; i <= 1e6; i++) sum += i; setTimeout(() => console.log(sum), 3600e3)';
  const result = onEngine('zen5', [process.execPath, '-e', script]);
  expect(result).toMatchObject({ status: 0, stdout: '500000500000\n', stderr: '' });
});

engineTest('go', '/usr/bin/rustc')('static C, Go and Rust programs run', () => {
  const c = compileC(folder, 'c', '#include <stdio.h>\nint main(void) { puts("C"); }', '-static');
  const go = saved(
    'hello.go',
    `package main
     import ("os"; "runtime"; "time")
     func main() {
       done := make(chan string)
       go func() { time.Sleep(time.Second); runtime.GC(); done <- "Go\\n" }()
       os.Stdout.WriteString(<-done)
     }`,
  );
  const rust = saved('hello.rs', 'fn main() { std::thread::spawn(|| println!("Rust")).join().unwrap() }');
  const env = { ...process.env, GOCACHE: join(folder, 'go-cache'), CGO_ENABLED: '0' };
  execFileSync('go', ['build', '-o', 'go', go], { cwd: folder, env });
  execFileSync('/usr/bin/rustc', ['-C', 'target-feature=+crt-static', '-o', 'rust', rust], { cwd: folder });
  for (const machine of MACHINES)
    expect(onEngine(machine, `${c} && ./go && ./rust`, [], { cwd: folder })).toMatchObject({
      status: 0,
      stdout: 'C\nGo\nRust\n',
      stderr: '',
    });
});

engineTest('bash')('a program gets its own name, arguments and environment', () => {
  const script = `(exec -a first cat /proc/self/cmdline /proc/self/comm); env -i A=1 env; env -i LD_PRELOAD=libm.so.6 env
    env -i env; TMPDIR=/nowhere readlink /proc/self/exe`;
  expect(onEngine('zen5', ['bash', '-c', script])).toMatchObject({
    out: ['first\0/proc/self/cmdline\0/proc/self/comm\0cat', 'A=1', 'LD_PRELOAD=libm.so.6', '/usr/bin/readlink'],
    stderr: '',
  });
});

engineTest()('a missing interpreter is an ordinary error, and a deleted program runs', () => {
  const script = `${saved('orphan', '#!/nowhere\n', 0o755)} 2>/dev/null; echo $?
    cp /bin/echo gone; exec 5<gone; rm gone; /proc/self/fd/5 deleted`;
  expect(onEngine('zen5', script, [], { cwd: folder })).toMatchObject({ out: ['127', 'deleted'], stderr: '' });
});

engineTest()('posix_spawn returns the error of a program that cannot be executed, and leaves no child', () => {
  const source = `#include <spawn.h>
    #include <stdio.h>
    #include <sys/wait.h>
    int main(int count, char **paths) {
      while (*++paths) {
        pid_t child;
        int status = -1, error = posix_spawn(&child, *paths, 0, 0, (char *[]){*paths, 0}, 0);
        wait(&status);
        printf("%d %d\\n", error, status);
      }
    }`;
  const command = [compileC(folder, 'spawn', source), '/nowhere', '/bin/false', saved('plain', ''), '/bin/true'];
  // ENOENT is 2 and EACCES is 13.
  expect(onEngine('zen5', command).out).toEqual(['2 -1', '0 256', '13 -1', '0 0']);
});

engineTest()("a crash gives the program's status, and none of Valgrind's output", () => {
  const crashes = { null: ['mov 0, %rax', 139], trap: ['ud2', 132], divide: ['xor %ecx, %ecx; div %ecx', 136] };
  for (const [name, [code, status]] of Object.entries(crashes))
    expect(onEngine('zen5', [assembled(folder, name, `${code}; ${EXIT}`)])).toMatchObject({ status, stderr: '' });
  const refused = assembled(folder, 'refused', `mov $99, %ecx; rdpmc; ${EXIT}`);
  expect(onEngine('zen5', [refused])).toMatchObject({ status: 139, stderr: '' });
});

engineTest()('a program that uses AVX-512 gets SIGILL, and a message that names the instruction', () => {
  const { status, stderr } = onEngine('zen5', [assembled(folder, 'wide', `vaddpd %zmm0, %zmm0, %zmm0; ${EXIT}`)]);
  expect(status).toBe(132);
  expect(stderr).toMatch(/^pmulab: warning: 'wide' uses the instruction VADDPD \(AVX512F\).*--workload mixed[^\n]*\n$/);
});

engineTest().each(['zen5', 'skylake-sp'])('CPUID on %s announces only what the engine executes', (machine) => {
  // Each instruction set, with its bit in CPUID (leaf, register, bit) and one of its instructions.
  const sets = {
    aes: [1, 'c', 25, 'aesenc %xmm0, %xmm0'],
    f16c: [1, 'c', 29, 'vcvtph2ps %xmm0, %xmm0'],
    rdrand: [1, 'c', 30, 'rdrand %eax'],
    fsgsbase: [7, 'b', 0, 'rdfsbase %rax'],
    avx2: [7, 'b', 5, 'vpaddd %ymm0, %ymm0, %ymm0'],
    bmi2: [7, 'b', 8, 'pdep %eax, %eax, %eax'],
    avx512f: [7, 'b', 16, 'vpaddd %zmm0, %zmm0, %zmm0'],
    rdseed: [7, 'b', 18, 'rdseed %eax'],
    adx: [7, 'b', 19, 'adcx %eax, %eax'],
    clflushopt: [7, 'b', 23, 'clflushopt (%rsp)'],
    sha: [7, 'b', 29, 'sha1msg1 %xmm0, %xmm0'],
    rdpid: [7, 'c', 22, 'rdpid %rax'],
    sse4a: [0x8000_0001, 'c', 6, 'extrq %xmm0, %xmm0'],
    prefetchw: [0x8000_0001, 'c', 8, 'prefetchw (%rsp)'],
    clzero: [0x8000_0008, 'b', 0, 'lea -4096(%rsp), %rax; clzero'],
    rdpru: [0x8000_0008, 'b', 4, 'xor %ecx, %ecx; rdpru'],
  };
  const uses = Object.entries(sets).map(
    ([name, [leaf, register, bit, code]]) =>
      `__cpuid_count(${leaf}, 0, a, b, c, d);
       if (${register} >> ${bit} & 1) { __asm__ volatile("${code.replaceAll('%', '%%')}" ::: "rax", "rcx", "rdx"); puts("${name}"); }`,
  );
  const source = `#include <cpuid.h>\n#include <stdio.h>\nint main(void) { unsigned a, b, c, d; ${uses.join('\n')} }`;
  const { status, stderr, out } = onEngine(machine, [compileC(folder, 'sets', source)]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(out).toContain('avx2');
});

engineTest()('a process ends although its other threads compute, sleep or wait', () => {
  const source = `#include <pthread.h>
    #include <stdlib.h>
    #include <unistd.h>
    void *spin(void *_) { for (;;); }
    void *call(void *_) { for (;;) getppid(); }
    void *block(void *_) { pause(); }
    int main(int count, char **words) {
      pthread_t thread;
      pthread_create(&thread, 0, spin, 0), pthread_create(&thread, 0, call, 0), pthread_create(&thread, 0, block, 0);
      usleep(100);
      if (*words[1] == 'a') abort();
      if (*words[1] == 'k') kill(getpid(), 9);
      if (*words[1] == 'x') execl("/bin/echo", "echo", "executed", NULL);
      return 3;
    }`;
  const program = compileC(folder, 'ending', `#include <signal.h>\n${source}`);
  const { out } = onEngine('zen5', `for how in return abort kill x; do ${program} $how; echo $?; done`);
  expect(out).toEqual(['3', '134', '137', 'executed', '0']);
});

engineTest()('the default workload is the program, and without Valgrind one message says what to do', () => {
  const noValgrind = join(folder, 'bin');
  mkdirSync(noValgrind);
  symlinkSync('/bin/true', join(noValgrind, 'true'));
  const env = { ...process.env, PATH: noValgrind };
  const args = [builtCommand, 'exec', '--machine', 'zen5', 'true'];
  expect(spawnSync(process.execPath, args, { env, encoding: 'utf8' })).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/needs Valgrind.*'apt install valgrind'.*'--workload mixed'[^\n]*\n$/),
  });
  expect(exec('--machine zen5 --workload mixed', ['true'], { env })).toMatchObject({ status: 0, stderr: '' });
});
