import { createMachine } from '../../../../index';
import { exec } from '../../../support/exec';

/** Every figure that a tool is held to follows from these by hand. */
export const workload = {
  ipc: 1.6,
  flops: { per_cycle: 24, precision: 'double', width: 512, fused: '50%' },
  mpki: { l2: 4 },
  memory: { read: '24GB/s', write: '12GB/s' },
  numa: { remote: '25%' },
  io: { read: '1.6GB/s', write: '0.8GB/s' },
  rare_events: true,
};

const inline = (choice) => (typeof choice === 'string' ? choice : JSON.stringify(choice));

/** Runs a tool that must succeed. A machine or a workload is a name, or a file's settings. */
export function run(machine, command, { options = [], load = workload } = {}) {
  const result = attempt(machine, command, { options, load });
  if (result.status !== 0) throw new Error(`exit status ${result.status}\n${result.stderr}`);
  return result;
}

export const attempt = (machine, command, { options = [], load = workload } = {}) =>
  exec(['--machine', inline(machine), '--workload', inline(load), ...options], command);

/** The model's own count of an event in one second. */
export function truthOf(machine, load = workload) {
  const model = createMachine(machine, { workload: load });
  model.advance('1s');
  return (event, where) => Number(model.trueCount(event, where));
}

/** Holds each figure within 1% of the one of the same name. None may be zero, which any tool could match by failing. */
export function expectWithinOnePercent(figures, truths) {
  expect(Object.entries(truths).filter(([, truth]) => !(truth > 0))).toEqual([]);
  const judged = Object.entries(truths).map(([name, truth]) => [
    name,
    Math.abs(figures[name] / truth - 1) <= 0.01 ? truth : figures[name],
  ]);
  expect(Object.fromEntries(judged)).toEqual(truths);
}

/** The rules that `--check -j` reports as errors. */
export function errorsOf({ err }) {
  const findings = err.filter((line) => line.startsWith('{"rule"')).map((line) => JSON.parse(line));
  return [...new Set(findings.filter(({ severity }) => severity === 'error').map(({ rule }) => rule))];
}
