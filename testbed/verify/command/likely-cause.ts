// Explains a program's wrong count, by looking for a mistake that gives exactly the same error.
import { groupBy, someOf, sumOf, unique } from '../../../base/collections';
import { formatSeconds } from '../../../base/duration';
import { quote } from '../../../base/input/input-error';
import { bitAt, plural } from '../../../base/numbers';
import { isFailure } from '../../check/finding';
import { selectionName } from '../../truth/truth-lines';
import { trueRange } from '../properties/coverage';
import { totalNs } from '../scenario';
import type { TimeSpan } from '../trial/spans';
import type { DriverCall } from '../trial/trial';
import type { ProgramTrial } from './run-program';

interface WrongCount {
  readonly trial: ProgramTrial;
  readonly call: DriverCall;
  readonly event: string;
  readonly boxes: readonly string[];
  readonly value: bigint;
  /** Whether the value would be right with this much added. */
  readonly lacks: (amount: bigint) => boolean;
}

/** The times between two reads of a box's counter in which its value fell. */
function wrapsIn({ trial }: WrongCount, box: string): TimeSpan[] {
  const counts = new Set(trial.times.stretchesIn(box).map(({ counter }) => counter.count));
  // Of a count in two halves, only the upper half shows a wrap.
  const accesses = (trial.times.accesses.get(box) ?? []).filter(
    ({ def, shift, transfer }) =>
      (counts.size === 0 || counts.has(def.aliasOf ?? def)) && (transfer.space !== 'pci' || shift > 0),
  );
  const perCounter = [...groupBy(accesses, ({ def }) => def.aliasOf ?? def).values()].map((ofCounter) =>
    ofCounter.flatMap(({ transfer, timeNs: toNs }, index) => {
      const before = ofCounter[index - 1];
      const hasFallen = before && transfer.kind === 'read' && (transfer.value ?? 0n) < (before.transfer.value ?? 0n);
      return hasFallen ? [{ fromNs: before.timeNs, toNs }] : [];
    }),
  );
  return perCounter.find((spans) => spans.length > 0) ?? [];
}

function wrapMistake(wrong: WrongCount): string | undefined {
  const { trial, event, boxes, lacks } = wrong;
  const { width } = trial.truth.eventSpec(event).unit;
  const wraps = boxes.flatMap((box) => wrapsIn(wrong, box).map((span) => trial.truth.during(event, box, [span])));
  const times = BigInt(wraps.length);
  const seen = `The program's reads show ${plural(wraps.length, 'wrap')} of a ${width}-bit counter`;
  const fix = `Add up the differences modulo 2^${width}.`;
  if (times === 0n) return undefined;
  if (lacks(sumOf(wraps))) return `${seen}, and it lost the whole interval of each wrap. ${fix}`;
  if (lacks(times)) return `${seen}, and it lost one event at each. A wrap adds 2^${width}, not 2^${width} - 1.`;
  if (lacks(times << BigInt(width)) || lacks((times << BigInt(width)) - bitAt(64)))
    return `${seen}, and it subtracted as if there were none. ${fix}`;
  return undefined;
}

function wrongDuration({ trial, event, boxes }: WrongCount): string | undefined {
  const ns = boxes.map((box) => trial.times.wrongDurationNs(event, box)).find((each) => each !== undefined);
  const asked = formatSeconds(totalNs(trial.scenario.operations));
  return ns === undefined
    ? undefined
    : `The program had the event enabled for ${formatSeconds(ns)} s, and was asked for ${asked} s.`;
}

function failedWrite({ trial: { traffic, machine } }: WrongCount): string | undefined {
  const failed = traffic.find((each) => each.kind === 'write' && each.error && !each.agent);
  if (failed?.kind !== 'write') return undefined;
  const name = machine.spec.map.locate(failed)?.def.name ?? 'a register';
  return `The program's write to ${name} failed with ${failed.error ?? ''}, and it went on to give a count.`;
}

function wrongBoxes({ trial, call, event, boxes, lacks }: WrongCount): string | undefined {
  const unused = boxes.filter((box) => trial.times.stretchesIn(box).length === 0);
  const countIn = (some: readonly string[]): bigint => trueRange(trial, call, event, some)[0];
  if (unused.length > 0 && unused.length < boxes.length && lacks(countIn(unused)))
    return `The count lacks exactly the events of ${someOf(unused)}, where the program enabled no counter.`;
  if (lacks(-countIn(boxes)))
    return 'The count is exactly twice the true one, so the program added each counter twice.';
  return undefined;
}

function wrongEvent(wrong: WrongCount): string | undefined {
  const { trial, event, boxes, value } = wrong;
  if (boxes.some((box) => trial.times.enabled(event, box).length > 0)) return undefined;
  const stretches = boxes.flatMap((box) => trial.times.stretchesIn(box));
  const names = unique(stretches.map(({ selection }) => quote(selectionName(trial.machine, selection))));
  if (names.length > 0) return `The program enabled ${someOf(names)}, and never this event.`;
  const isProgrammed = trial.truth.eventSpec(event).unit.control.fields.enable !== undefined;
  if (!isProgrammed || value !== 0n) return undefined;
  return failedWrite(wrong) ?? 'The program never had a counter enabled for this event.';
}

/** If the failure needs a fault, that is a likelier cause than what a warning is about. */
function fromChecker({ trial }: WrongCount): string | undefined {
  const failures = trial.findings.filter(isFailure);
  const finding =
    failures.find(({ severity }) => severity === 'error') ??
    (trial.scenario.faults.length === 0 ? failures[0] : undefined);
  return finding && `The checker found that ${finding.message} [${finding.rule}]. ${finding.fix}`;
}

const explanations = [wrapMistake, wrongDuration, wrongBoxes, wrongEvent, fromChecker];

/** The likely cause of the first count in a trial that is not the true one, if one can be found. */
export function likelyCause(trial: ProgramTrial): string | undefined {
  for (const call of trial.calls) {
    for (const { event, value, runningNs } of call.results) {
      const boxes = trial.truth.boxNamesOf(event);
      const [least, most] = trueRange(trial, call, event, boxes);
      if (value === undefined || runningNs !== undefined || (value >= least && value <= most)) continue;
      const lacks = (amount: bigint): boolean => value + amount >= least && value + amount <= most;
      const wrong = { trial, call, event, boxes, value, lacks };
      return explanations.reduce<string | undefined>((found, explain) => found ?? explain(wrong), undefined);
    }
  }
  return undefined;
}
