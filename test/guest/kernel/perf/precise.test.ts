import { engineTest, onEngine } from '../../engine/support';

// perf_event_open(2): precise_ip 1 promises a constant skid, and 2 asks for none. Only an exact event has the first.
engineTest('perf')('precise_ip is accepted only where the skid is constant', () => {
  const { err } = onEngine('skylake', 'perf stat -x, -e branches:p,branches:pp,branch-misses:p true');
  expect(err.map((line) => line.split(',')[0])).toEqual([
    expect.stringMatching(/^[1-9]\d*$/),
    '<not supported>',
    '<not supported>',
  ]);
});
