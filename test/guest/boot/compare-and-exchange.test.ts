import { compileC, openFolder } from '../../support/exec';
import { boot, qemuTest } from './support';

const cwd = openFolder();

// POPF ends a block, and the CMP's operand has the direction flag's bit. The image's status is that flag.
const IMAGE = String.raw`__asm__(
  ".long 0x1badb002, 0, -0x1badb002\n"
  ".globl _start; _start: mov $0x90000, %esp; push $2; popf\n"
  "cmp $0x400, %esi; cmpxchg8b (%esp); jmp 1f\n"
  "1: pushf; pop %eax; shr $10, %eax; and $1, %eax; out %al, $0xf4");`;

qemuTest()("CMPXCHG8B keeps the flags, which QEMU 7.2 alone corrupts under Linux's allocator", () => {
  const flags = ['-m32', '-nostdlib', '-static', '-fno-pie', '-Wl,-N,-Ttext=0x100000,--build-id=none'];
  const image = compileC(cwd, 'image', IMAGE, ...flags);
  expect(boot(['--machine', 'skylake', '--kernel', image], [], { cwd })).toMatchObject({ status: 0, stderr: '' });
});
