import type { Command } from 'commander';
import { deleteEndedLocks, findJournal, type Inheritance, linux, LinuxHost, runFolder } from '../../driver/linux';
import { jsonLine } from '../format';
import { addHostCommand, failureLines, inheritanceLines } from '../host';
import type { Invocation } from '../invocation';
import type { CommonOptions } from '../options';
import { uninterrupted } from '../signals';

/** Opening the host applies the journal. If there is no journal, the host need not be opened. */
function restore(): Inheritance | undefined {
  if (!findJournal(linux)) {
    deleteEndedLocks(linux, runFolder(linux));
    return undefined;
  }
  return uninterrupted(() => {
    const host = new LinuxHost(linux);
    host.close();
    return host.inherited;
  });
}

export function define(program: Command, invocation: Invocation): void {
  addHostCommand(program, 'restore', 'Put back the registers that a killed run left changed', 'restore').action(
    ({ json }: CommonOptions) => {
      const outcome = restore();
      const { restored = 0, leftToOthers = [], failures = [], setAside } = outcome ?? {};
      const nothing = `nothing to restore${linux.uid === 0 ? '' : " for this user; root's runs are restored by root"}`;
      if (json)
        invocation.out.line(jsonLine({ restored, 'left-to-others': leftToOthers, failures, 'set-aside': setAside }));
      else for (const line of outcome ? inheritanceLines(outcome) : [nothing]) invocation.out.line(line);
      for (const line of outcome ? failureLines(outcome) : []) invocation.err.line(`pmulab: ${line}`);
      invocation.status = Number(failures.length > 0);
    },
  );
}
