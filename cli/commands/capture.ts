import type { Command } from 'commander';
import { linux } from '../../driver/linux';
import { machineFileText } from '../../host/capture/capture';
import { jsonLine } from '../format';
import { addHostCommand, captureHost, readHost } from '../host';
import { type Invocation, withOutput } from '../invocation';
import type { CommonOptions } from '../options';

export function define(program: Command, invocation: Invocation): void {
  addHostCommand(
    program,
    'capture',
    'Describe the real machine in a machine file, without writing any register',
    'capture -o server.yaml',
  )
    .option('-o, --output <file>', 'write the machine file here')
    .action((options: CommonOptions) =>
      withOutput(options, invocation, (output) => {
        const captured = readHost((devices) => captureHost(devices, (ms) => linux.pause(ms)));
        output.line(options.json ? jsonLine(captured.settings) : machineFileText(captured).trimEnd());
        if (options.json) for (const note of captured.notes) invocation.err.line(`pmulab: ${note}`);
      }),
    );
}
