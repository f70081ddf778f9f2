import { chmodSync, mkdirSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { refuseOtherPlatforms } from '../../../guest/exec/exec';
import { root } from '../../support/cli';
import { builtCommand, compileC, exec, execTest, openFolder } from '../../support/exec';

const folder = openFolder();
chmodSync(folder, 0o755);
const skylake = '--machine skylake';

function newFolder(name, mode = 0o755) {
  mkdirSync(join(folder, name));
  chmodSync(join(folder, name), mode);
  return join(folder, name);
}

test('the error for another platform names it', () => {
  expect(() => refuseOtherPlatforms({ platform: 'darwin', arch: 'arm64' })).toThrow(
    'exec needs x86-64 Linux, and this is darwin on arm64; the other commands work here',
  );
});

execTest()('the supervisor has no warnings', () => {
  const check = 'cc -std=gnu11 -Wall -Wextra -Werror -fsyntax-only *.c';
  const cwd = join(root, 'guest/exec/supervisor');
  expect(spawnSync(check, { cwd, shell: true, encoding: 'utf8' })).toMatchObject({ status: 0, stderr: '' });
});

execTest()('the compiler is needed once, and a cache that others can write to is not used', () => {
  const [open, temporary, noTools] = [newFolder('open', 0o777), newFolder('tmp'), newFolder('empty')];
  symlinkSync('/bin/true', join(noTools, 'true'));
  const env = { XDG_CACHE_HOME: open, TMPDIR: temporary };
  const withoutCompiler = () => exec(skylake, ['true'], { env: { ...env, PATH: noTools } });
  expect(withoutCompiler()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/needs a C compiler.*no 'cc' in PATH/),
  });
  expect(exec(skylake, ['true'], { env }).status).toBe(0);
  expect(withoutCompiler()).toMatchObject({ status: 0, stderr: '' });
  const cache = `pmulab-cache-${process.geteuid()}`;
  expect([readdirSync(open), readdirSync(temporary)]).toEqual([[], [cache]]);
  expect(statSync(join(temporary, cache)).mode & 0o777).toBe(0o700);
});

/** Runs its arguments with one system call forbidden, as a container's profile would. */
const forbidding = `
  #include <linux/filter.h>
  #include <linux/seccomp.h>
  #include <stdlib.h>
  #include <sys/prctl.h>
  #include <unistd.h>
  int main(int count, char **words) {
    struct sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, atoi(words[1]), 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, code});
    return execv(words[2], words + 2);
  }`;

execTest()('exec reports that ptrace is forbidden, and works without process_vm_readv', () => {
  const wrapper = compileC(folder, 'forbidding', forbidding);
  const without = (call) =>
    spawnSync(
      wrapper,
      [call, process.execPath, builtCommand, 'exec', ...`${skylake} --workload mixed nproc`.split(' ')],
      {
        encoding: 'utf8',
      },
    );
  const [ptrace, processVmReadv] = ['101', '310'];
  expect(without(ptrace)).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('pmulab: exec needs ptrace'),
  });
  expect(without(processVmReadv)).toMatchObject({ status: 0, stdout: '8\n' });
});
