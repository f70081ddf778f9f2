#!/usr/bin/env node
import { isatty } from 'node:tty';
import { coloured, wantsColour } from './colour';
import { descriptorOutput, type Output } from './output';
import { runCli } from './program';

function standard(descriptor: number, name: string): Output {
  const output = descriptorOutput(descriptor, name);
  return wantsColour(isatty(descriptor), process.env) ? coloured(output) : output;
}

const streams = { out: standard(1, 'standard output'), err: standard(2, 'standard error') };
void Promise.resolve(runCli(process.argv.slice(2), streams)).then((status) => (process.exitCode = status));
