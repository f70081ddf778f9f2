import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { ExecError } from '../exec/exec-error';
import { isRoot, type User } from '../exec/setup/user';
import { QemuOutput } from './console';
import { machineArguments, type QemuLaunch } from './qemu';
import { blockingPipe, missingProgram, namelessFile } from './tools';

const KNOWN_BUILDS = "Debian 12's qemu-system-x86 7.2, and 10.0 from its backports, are known to work";

/** QEMU's user may be unable to reach the files, so it inherits them. Descriptors 3 and 4 are the plugin's channel. */
const [PLUGIN, IMAGE, INITRAMFS] = ['/dev/fd/5', '/dev/fd/6', '/dev/fd/7'];

/** QEMU dies with pmulab, even if that is killed. Root loses its capabilities, whichever user it becomes. */
function privilegeArguments({ uid, gid }: User): string[] {
  const identity = uid === 0 ? ['--bounding-set=-all'] : [`--reuid=${uid}`, `--regid=${gid}`, '--clear-groups'];
  return ['--pdeathsig=KILL', '--no-new-privs', '--inh-caps=-all', ...(isRoot() ? identity : [])];
}

/** A running QEMU, with no more rights than the user's. None of its files has a name, so none can be left behind. */
export class QemuProcess {
  readonly console = new QemuOutput();
  readonly channel: { readonly requests: number; readonly replies: number };
  private readonly messages = new QemuOutput();
  private readonly child: ChildProcess;
  private readonly exited: Promise<number | null>;

  static async start(launch: QemuLaunch, user: User): Promise<QemuProcess> {
    const qemu = new QemuProcess(launch, user);
    await once(qemu.child, 'spawn').catch(() => Promise.reject(missingProgram('setpriv')));
    return qemu;
  }

  private constructor(
    private readonly launch: QemuLaunch,
    user: User,
  ) {
    const { program, plugin, image, initramfs } = launch;
    const [[requests, sent], [received, replies]] = [blockingPipe(), blockingPipe()];
    this.channel = { requests, replies };
    const inherited = [sent, received, ...[plugin, image, initramfs].map((content) => namelessFile(content))];
    const words = [
      ...['env', `LD_PRELOAD=${PLUGIN}`, program, ...machineArguments(launch)],
      ...['-plugin', PLUGIN, '-kernel', IMAGE, ...(initramfs ? ['-initrd', INITRAMFS] : [])],
    ];
    // In a session of its own, QEMU gets none of the terminal's signals.
    this.child = spawn('setpriv', [...privilegeArguments(user), '--', ...words], {
      stdio: ['pipe', this.console.descriptor, this.messages.descriptor, ...inherited],
      detached: true,
    });
    inherited.forEach((each) => closeSync(each));
    this.exited = new Promise((resolve) => this.child.once('exit', resolve));
    // A key may be on its way when QEMU ends.
    this.child.stdin?.on('error', () => undefined);
  }

  /** Sends a byte to the guest's console. */
  pressKey(): void {
    this.child.stdin?.write('\n');
  }

  /** Waits for QEMU to end, and throws unless it was the guest that ended it. */
  async exitCode(hasPluginStarted: boolean): Promise<number> {
    const code = await this.exited;
    const messages = this.messages.text().trim();
    const { program } = this.launch;
    const lacking = /plugin does not find (.*)/.exec(messages)?.[1];
    if (lacking) throw new ExecError(`${program} does not export what boot needs: ${lacking}. ${KNOWN_BUILDS}`);
    if (messages.includes("fsdev 'work'"))
      throw new ExecError(
        'the user that QEMU runs as cannot read the working folder; run from another folder, or see --user',
      );
    const said = messages && `. It said:\n${messages}`;
    if (!hasPluginStarted) throw new ExecError(`${program} did not start. ${KNOWN_BUILDS}${said}`);
    if (code === null) throw new ExecError(`QEMU was killed by ${this.child.signalCode ?? 'a signal'}${said}`);
    // QEMU's own failures have the status that an image's success has.
    if (code === 1 && messages.split('\n').some((line) => line !== '' && !line.includes('warning:')))
      throw new ExecError(`QEMU failed${said}`);
    return code;
  }

  async stop(): Promise<void> {
    this.child.kill('SIGKILL');
    await this.exited;
    const { requests, replies } = this.channel;
    [requests, replies, this.console.descriptor, this.messages.descriptor].forEach((each) => closeSync(each));
  }
}
