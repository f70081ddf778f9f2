import { openFolder } from '../../support/exec';
import { assembled, engineTest, EXIT, perfStat } from './support';

const folder = openFolder();

// In AMD's manual, the event 0x00A counts all scalar uops under the mask 0x0f and all vector ones under 0xf0, but no moves.
engineTest('perf')("Zen 5's count of all floating-point uops includes those that do no arithmetic", () => {
  const scalar = ['addsd', 'maxsd', 'comisd', 'cvtsd2ss', 'cmpeqsd', 'roundsd $0,'];
  const vector = ['mulps', 'xorps', 'shufps $0,', 'cvttps2dq', 'blendpd $1,', 'unpcklpd', 'vtestps'];
  const neither = ['movaps', 'movsd', 'paddd'];
  const body = [...scalar, ...vector, ...neither].map((instruction) => `${instruction} %xmm1, %xmm0`).join('\n');
  const program = assembled(folder, 'floats', `mov $1000, %ecx\n1: ${body}\ndec %ecx; jnz 1b\n${EXIT}`);
  expect(perfStat('zen5', [[program, ['r0f0a:u', 'rf00a:u']]])).toEqual([{ 'r0f0a:u': 6000, 'rf00a:u': 7000 }]);
});
