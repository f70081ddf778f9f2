/** The columns before an event's name. Which of them are present depends on the tool and its options. */
export interface TracepointContext {
  readonly cpu?: number;
  /** Absent under a trace clock that counts in other units, such as `x86-tsc`. */
  readonly timeNs?: bigint;
  readonly task?: string;
}

/** A task's name has at most 15 characters, so no real context is longer than this. The limit keeps matching fast. */
const LONGEST_CONTEXT = 200;

const SECONDS = String.raw`(?<seconds>\d+)\.(?<fraction>\d{1,9})`;
const CPU = String.raw`(?<cpu>\d{1,5})`;

/** A task's name may contain anything, so each form is recognised by its end. */
const FORMS = [
  // ftrace and trace-cmd: `bash-42 (42) [003] d.h1. 12.345678:`. perf script: `bash 42/42 [003] 12.345678: 1`.
  String.raw`^(?<task>.*)\[${CPU}\](?:\s+[a-z.][\w.]{2,5})?(?:\s+(?:${SECONDS}|\d+):)?(?:\s+\d+)?$`,
  // The latency format: `bash-42 3d.h1. 1234us+:`.
  String.raw`^(?<task>.*-\d+)\s+${CPU}[a-z.][\w.]{2,5}\s+(?:(?<us>\d+)us|${SECONDS}|\d+)\s*[$@*#!+]?:$`,
  // The same with the verbose option: `bash 42 3 1 00000000 0000002a [00bc614e] 1.234ms (+0.002ms):`.
  String.raw`^(?<task>.*\s\d+)\s+${CPU}\s+\d+\s+\w{8}\s+\w{8}\s+\[\w+\]\s+(?:(?<ms>\d+\.\d{3})ms|\d+)\s+\(\+[\w.]+\):$`,
  // The function_graph tracer, which prints an event as a comment: `12.345678 | 3) bash-42 | | /*`.
  String.raw`^(?:${SECONDS}\s+\|\s+)?${CPU}\)(?:\s+(?<task>[^|\s][^|]*-\d+)\s+\|)?.*\/\*$`,
].map((source) => new RegExp(source, 'i'));

function timeIn({ seconds, fraction = '', us, ms }: Partial<Record<string, string>>): bigint | undefined {
  if (seconds !== undefined) return BigInt(seconds + fraction.padEnd(9, '0'));
  const microseconds = us ?? ms?.replace('.', '');
  return microseconds === undefined ? undefined : BigInt(`${microseconds}000`);
}

/** Normalises a task to the form `bash-42`. */
function taskIn(text = ''): string | undefined {
  const task = text.trimEnd();
  const bare = task.endsWith(')') ? task.replace(/\([\d\s-]+\)$/, '').trimEnd() : task;
  return bare.replace(/\s+(?:-?\d+\/)?(-?\d+)$/, '-$1') || undefined;
}

export function parseContext(text: string): TracepointContext {
  const context = text.trim().slice(-LONGEST_CONTEXT);
  for (const form of FORMS) {
    const parts = form.exec(context)?.groups;
    if (parts) return { cpu: Number(parts.cpu), timeNs: timeIn(parts), task: taskIn(parts.task) };
  }
  return {};
}
