import { basename } from 'node:path';
import { catalogOf } from '../../events/catalogs';
import type { MachineChoice } from '../../sim/machine';
import { Checker } from '../check/checker';
import type { Finding } from '../check/finding';
import { platformOf, readTrace } from '../trace/read-trace';
import type { Trace, TraceEntry, TraceFormat, Warn } from '../trace/trace';
import { cell, type FindingData, firstWhere, type ReportData } from './report-data';
import { Timeline } from './timeline';

/** A browser holds all of a page's data, about 60 bytes for each access. */
export const MOST_ACCESSES = 4_000_000;

const SOURCES: Record<TraceFormat, string> = {
  pmulab: 'a host',
  tracepoints: "Linux's tracepoints",
  likwid: "LIKWID's log",
};

function factsOf({ format, header }: Trace, machine: string): ReportData['facts'] {
  const facts = {
    Machine: machine,
    Source: header?.simulated ? 'simulation' : SOURCES[format],
    Workload: header?.workload,
    Seed: header?.seed,
    Faults: header?.faults.join(', '),
  };
  return Object.entries(facts).flatMap(([name, value]) => (value ? [[name, value] as const] : []));
}

function placeFinding({ rule, severity, line, message, effect, fix }: Finding, lines: Uint32Array): FindingData {
  const at = firstWhere(lines.length, (index) => cell(lines, index) >= line);
  return { rule, severity, line, message, effect, fix, at: at < lines.length ? at : undefined };
}

/** Reads a trace once, for the checker and the timeline together. */
export function buildReport(
  path: string,
  warn: Warn,
  machine?: MachineChoice,
  mostAccesses = MOST_ACCESSES,
): ReportData {
  const warnings: string[] = [];
  const keepWarning = (message: string): void => {
    warnings.push(message);
    warn(message);
  };
  const trace = readTrace(path, keepWarning, machine);
  const platform = platformOf(trace, machine);
  const timeline = new Timeline({ platform, catalog: catalogOf(platform.part) }, trace.header);
  function* drawn(): Generator<TraceEntry> {
    let isFull = false;
    for (const entry of trace.entries) {
      if (timeline.length < mostAccesses) timeline.push(entry);
      else if (!isFull) {
        isFull = true;
        const limit = mostAccesses.toLocaleString('en-US');
        keepWarning(
          `${trace.name}:${entry.line}: a report draws ${limit} accesses at most; from here on it has only the findings`,
        );
      }
      yield entry;
    }
  }
  const findings: Finding[] = [];
  const checker = new Checker({ platform, catalog: catalogOf(platform.part) }, (finding) => findings.push(finding));
  for (const { traffic, line } of drawn()) checker.push(traffic, line);
  checker.end();
  const drawing = timeline.finish();
  return {
    ...drawing,
    title: basename(trace.name),
    facts: factsOf(trace, platform.name),
    warnings,
    findings: findings.map((each) => placeFinding(each, drawing.tables.accesses.line)).sort((a, b) => a.line - b.line),
  };
}
