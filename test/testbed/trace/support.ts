import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readTrace } from '../../../testbed/trace/read-trace';
import { ScriptPrinter } from '../../../testbed/trace/script-printer';

export const samplePath = (name) => join(__dirname, 'samples', name);
export const sampleText = (name) => readFileSync(samplePath(name), 'utf8');

export function readAll(path, machine = undefined) {
  const warnings = [];
  const trace = readTrace(path, (message) => warnings.push(message.replace(path, 'FILE')), machine);
  const entries = [...trace.entries];
  return { ...trace, entries, traffic: entries.map(({ traffic }) => traffic), warnings };
}

export function scriptLines(traffic, startNs = undefined) {
  const printer = new ScriptPrinter(startNs);
  return [...traffic].flatMap((each) => printer.linesFor(each));
}

/** Each access as a line of a script, with what a read gave or the error after it. */
export const asCommands = (traffic) => scriptLines(traffic.map((each) => ({ ...each, timeNs: undefined })));
