// Names the function that made an access. Linux gives its symbols only once it has booted, so a name is found when it is read.
import { AsyncSubject } from 'rxjs';
import { cached } from '../../base/collections';
import { hex } from '../../base/numbers';
import type { AccessOrigin } from '../../pmu/bus/traffic';
import type { PluginRequest } from './protocol';

interface KernelSymbol {
  readonly address: bigint;
  readonly isCode: boolean;
  readonly name: string;
  readonly module: string | undefined;
}

/** Linux's map of memory, in Documentation/arch/x86/x86_64/mm.rst. With KASLR, modules begin at the second address. */
const [KERNEL_START, MODULES_START] = [0xffff_ffff_8000_0000n, 0xffff_ffff_c000_0000n];
const MOST_CALLERS = 12;

/** Functions that only pass an access on. Their caller says more. */
const ACCESSOR =
  /^(native_(read|write)_(msr|pmc)|native_apic_mem_|io(read|write)\d|raw_pci_|pci_(conf1|mmcfg)_|pci_(bus_|user_)?(read|write)(_config|$))/;

/** Reads the format of /proc/kallsyms, System.map and `nm`. */
function parseSymbols(text: string): KernelSymbol[] {
  return [...text.matchAll(/^([0-9a-f]+) (\w) (\S+)(?:\t\[(.*)\])?$/gm)]
    .map(([, address = '', type = '', name = '', module]) => ({
      address: BigInt(`0x${address}`),
      isCode: /[tw]/i.test(type),
      name,
      module,
    }))
    .sort((a, b) => Number(a.address > b.address) - Number(a.address < b.address));
}

/** The words of the stack that may be return addresses. */
function callersIn(stack: Buffer): bigint[] {
  const found = [];
  for (let at = 0; at + 8 <= stack.length && found.length < MOST_CALLERS; at += 8)
    if (stack.readBigUInt64LE(at) >= KERNEL_START) found.push(stack.readBigUInt64LE(at));
  return found;
}

export class KernelSymbols {
  /** Emits once the names are as good as they will get. */
  readonly known = new AsyncSubject<true>();
  private symbols: KernelSymbol[] | undefined;
  /** The modules that init has begun to load, in order. */
  private readonly modules: string[] = [];
  private isLoading = false;
  private readonly origins = new Map<string, AccessOrigin>();

  /** The first call decides. */
  provide(text: () => string): void {
    this.symbols ??= parseSymbols(text());
    this.isLoading = false;
    this.known.next(true);
    this.known.complete();
  }

  noteLoading(module: string): void {
    this.modules.push(module);
    this.isLoading = true;
  }

  originOf({ ip, payload }: PluginRequest): AccessOrigin {
    const [addresses, loading] = [[ip, ...callersIn(payload)], this.isLoading ? this.modules.length : 0];
    return cached(this.origins, `${addresses.join()}/${loading}`, () => {
      const find = (): string => {
        const names = addresses.map((address) => this.nameAt(address, loading));
        return names[0] === undefined ? hex(ip) : (names.find((name) => name && !ACCESSOR.test(name)) ?? names[0]);
      };
      return {
        get function() {
          return find();
        },
      };
    });
  }

  /** @param loading the number of the module that was being loaded, from 1, or 0 */
  private nameAt(address: bigint, loading: number): string | undefined {
    const { symbols = [], modules } = this;
    let [low, high] = [-1, symbols.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if ((symbols[middle]?.address ?? 0n) <= address) low = middle;
      else high = middle;
    }
    const { isCode = false, name, module = '' } = symbols[low] ?? {};
    // Linux forgets the code that initialises a module, and may give its place to a later module.
    if (loading > 0 && address >= MODULES_START && !(isCode && modules.slice(0, loading).includes(module)))
      return `init_module [${modules[loading - 1] ?? ''}]`;
    return isCode && high < symbols.length ? `${name ?? ''}${module && ` [${module}]`}` : undefined;
  }
}
