import { join } from 'node:path';
import { createMachine, openDriver } from '../../../index';
import { recordMachine } from '../../../testbed/trace/record';
import { replayTrace } from '../../../testbed/trace/replay/replay';
import { pmulab, scratchFolder } from '../../support/cli';
import { asCommands, readAll, samplePath } from './support';

const save = scratchFolder();
const MACHINE = {
  extends: 'icelake-sp',
  sockets: 1,
  cores: 1,
  controllers: 1,
  dimms: 1,
  per_socket: [{ mmio_base: '0x2000000000' }],
};

test('a run that writes memory above 4 GiB is recorded, replayed and checked', () => {
  const path = join(save.folder, 'run.jsonl');
  const count = (bus, wait) => {
    const measurement = openDriver(bus).start({ events: ['UNC_M_CLOCKTICKS'] });
    wait('3s');
    return measurement.stop().counts[0].value;
  };
  const machine = createMachine(MACHINE);
  const recording = recordMachine(machine, path);
  expect(count(machine.bus, (span) => machine.advance(span))).toBe(4_800_000_000n);
  recording.close();
  const replay = replayTrace(path);
  expect(count(replay.bus, replay.advance)).toBe(4_800_000_000n);
  replay.finish();
  expect(asCommands(readAll(path).traffic)).toEqual(
    expect.arrayContaining([
      expect.stringMatching(/^devmem 0x2000\w+840 32 0x400000$/),
      expect.stringMatching(/^devmem 0x2000\w+808 64 +# 0x\w*11e1a3000$/),
    ]),
  );
  expect(pmulab('check', path).status).toBe(0);
});

test("the first release's trace of reads from memory still opens", () => {
  expect(readAll(samplePath('release-0.1.0-mmio.jsonl')).traffic.filter(({ space }) => space === 'mmio')).toHaveLength(
    2,
  );
  expect(pmulab('check', samplePath('release-0.1.0-mmio.jsonl')).status).toBe(0);
});
