import type { Counter } from './counter';
import type { Access, Register } from './register';
import type { Shadow } from './shadow';
import type { Stints } from './stints';

/** Follows the switches that change with no write: those that an overflow throws, and the one that cannot be read. */
export class Freezes {
  /** The server's global freeze, which is kept where its write-only bit stands. */
  private readonly hidden: bigint;
  private readonly askedAtWait = new Map<Register, number>();

  constructor(
    private readonly shadow: Shadow,
    private readonly stints: Stints,
  ) {
    this.hidden = shadow.anatomy.uncoreGlobal?.fields.freeze?.mask ?? 0n;
  }

  /** The hidden bit, if this write decides it. A 0 in both of the bits that act changes nothing. */
  written({ def, value }: Access): bigint {
    const { uncoreGlobal } = this.shadow.anatomy;
    if (def !== uncoreGlobal?.def) return 0n;
    return value & (this.hidden | (uncoreGlobal.fields.unfreeze?.mask ?? 0n)) ? this.hidden : 0n;
  }

  /** Takes in the software's read of a register that is no count. */
  takeRead(access: Access): void {
    const { register, def, value, mask } = access;
    const { uncoreGlobal, status } = this.shadow.anatomy;
    const isStatus = def === status.def || register.clears === register;
    const readable = isStatus ? mask : mask & def.layout.storedMask;
    const isExpected = (isStatus || (register.value & ~value) !== 0n) && this.canOverflowShut(register);
    this.stints.discover(register, value, readable, access, isExpected);
    if (isStatus && uncoreGlobal && this.hidden !== 0n && def.scope === 'socket') {
      const hasOverflowed = ({ stint, flags }: Counter): boolean =>
        stint?.event.interrupts === true &&
        stint.start.wait < access.wait &&
        flags.some((flag) => flag.register === register && value & flag.mask);
      if (register.governed.some(hasOverflowed)) this.freezeByOverflow(access);
    }
  }

  /** After a wait, a running model says whether the counter's control and gates hold what they seem to. */
  beforeCountRead(counter: Counter, access: Access): void {
    if (!this.shadow.setting.witness?.live || !counter.stint || !counter.control) return;
    for (const { register } of [...counter.gates, counter.control]) {
      if (this.askedAtWait.get(register) === access.wait || register.lastWrite?.wait === access.wait) continue;
      this.askedAtWait.set(register, access.wait);
      const held = this.shadow.heldNow(register);
      if (held === undefined || held === register.value) continue;
      const mask = register.governed.reduce((all, each) => all | each.bitsIn(register), 0n);
      this.stints.discover(
        register,
        held,
        mask,
        access,
        this.canOverflowShut(register) && this.mayHaveOverflowed(register),
      );
    }
  }

  /** A gate that is shut with no overflow under it was shut by someone else. */
  private mayHaveOverflowed({ governed, def, lastWrite }: Register): boolean {
    const isHidden = this.hidden !== 0n && def.scope === 'socket';
    // The hidden freeze outlasts a status that was cleared without lifting it.
    const wasCleared = (status: Register): boolean =>
      isHidden && (status.lastWrite?.serial ?? -1) > (lastWrite?.serial ?? -1);
    return governed.some(({ flags }) =>
      flags.some(
        ({ register, mask }) => ((this.shadow.heldNow(register) ?? mask) & mask) !== 0n || wasCleared(register),
      ),
    );
  }

  private freezeByOverflow(access: Access): void {
    const def = this.shadow.anatomy.uncoreGlobal?.def;
    const register = def && this.shadow.register(def, access.cpu);
    // The overflow came during the last wait, so a write since then has had the last word.
    if (register && register.lastWrite?.wait !== access.wait)
      this.stints.discover(register, this.hidden, this.hidden, access, true);
  }

  /** Whether the hardware may have shut this gate by itself. */
  private canOverflowShut(register: Register): boolean {
    const { uncoreGlobal, freezeOnInterrupt, status } = this.shadow.anatomy;
    if (
      !register.governed.some(
        ({ event, gates }) => event?.interrupts && gates.some((gate) => gate.register === register),
      )
    )
      return false;
    if (register.def === uncoreGlobal?.def) return uncoreGlobal.fields.freezeOnInterrupt?.isSet(register.value) ?? true;
    if (register.def.scope !== 'thread' || !freezeOnInterrupt) return false;
    // A part with a status bit for the freeze leaves the global control alone.
    if (status.def.layout.fields.frozen && register.def !== status.def) return false;
    return this.shadow.register(freezeOnInterrupt.def, register.cpu).bits(freezeOnInterrupt.mask) !== 0n;
  }
}
