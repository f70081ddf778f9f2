#!/usr/bin/env node
import { descriptorOutput } from './output';
import { runCli } from './program';

const streams = { out: descriptorOutput(1, 'standard output'), err: descriptorOutput(2, 'standard error') };
void Promise.resolve(runCli(process.argv.slice(2), streams)).then((status) => (process.exitCode = status));
