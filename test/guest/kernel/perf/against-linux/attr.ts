// struct perf_event_attr and its constants, restated from linux/perf_event.h.
const numbered = (names) => Object.fromEntries(names.split(/\s+/).map((name, bit) => [name, 2 ** bit]));

export const FLAGS =
  numbered(`disabled inherit pinned exclusive exclude_user exclude_kernel exclude_hv exclude_idle mmap
  comm freq inherit_stat enable_on_exec task watermark precise_1 precise_2 mmap_data sample_id_all exclude_host
  exclude_guest exclude_callchain_kernel exclude_callchain_user mmap2 comm_exec use_clockid context_switch
  write_backward namespaces ksymbol bpf_event aux_output cgroup text_poke build_id inherit_thread remove_on_exec sigtrap
  reserved`);

export const SAMPLE = numbered(`IP TID TIME ADDR READ CALLCHAIN ID CPU PERIOD STREAM_ID RAW BRANCH_STACK REGS_USER
  STACK_USER WEIGHT DATA_SRC IDENTIFIER TRANSACTION REGS_INTR PHYS_ADDR AUX CGROUP DATA_PAGE_SIZE CODE_PAGE_SIZE
  WEIGHT_STRUCT RESERVED`);

export const FORMAT = numbered('ENABLED RUNNING ID GROUP LOST RESERVED');

/** Each field's offset and size. */
const FIELDS = {
  ...{ type: [0, 4], size: [4, 4], config: [8, 8], period: [16, 8], sample: [24, 8], format: [32, 8], flags: [40, 8] },
  ...{ wakeup: [48, 4], config1: [56, 8], config2: [64, 8], branches: [72, 8], regsUser: [80, 8], stack: [88, 4] },
  ...{ clock: [92, 4], regsIntr: [96, 8], frames: [108, 2], reserved: [110, 2], auxSample: [112, 4] },
  ...{ config3: [128, 8], tail: [136, 8] },
};
const BITS = { flags: FLAGS, sample: SAMPLE, format: FORMAT };

/** `flags`, `sample` and `format` are lists of names. `type` is left at 0 if it is the name of a PMU. */
export function attrBytes(attr) {
  const bytes = Buffer.alloc(152);
  for (const [name, given] of Object.entries({ size: 136, ...attr })) {
    if (typeof given === 'string' || given === undefined) continue;
    const value = BITS[name] ? [...new Set(given)].reduce((sum, bit) => sum + BITS[name][bit], 0) : given;
    const [offset, size] = FIELDS[name];
    Buffer.from(new BigUint64Array([BigInt(value)]).buffer).copy(bytes, offset, 0, size);
  }
  return bytes;
}
