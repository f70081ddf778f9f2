/* Registers the engine with Valgrind's core, and reads its options. */
#include "engine.h"

#include "pub_tool_options.h"

/* Each of these options takes the value SETS,WAYS. */
static const HChar *const cache_options[CACHES] = {
    [L1D] = "--l1d=",          [L1I] = "--l1i=",          [L2] = "--l2=", [L3] = "--l3=",
    [DATA_TLB] = "--dataTlb=", [CODE_TLB] = "--codeTlb=", [SECOND_LEVEL_TLB] = "--secondLevelTlb=",
};

static const HChar *value_of(const HChar *argument, const HChar *option) {
  SizeT length = VG_(strlen)(option);
  return VG_(strncmp)(argument, option, length) == 0 ? argument + length : NULL;
}

static Bool read_option(const HChar *argument) {
  for (enum cache_name name = 0; name < CACHES; name++) {
    const HChar *value = value_of(argument, cache_options[name]);
    if (!value) continue;
    HChar *comma;
    geometries[name].sets = VG_(strtoll10)(value, &comma);
    geometries[name].ways = VG_(strtoll10)(comma + 1, NULL);
    return True;
  }
  const HChar *name = value_of(argument, "--process-name=");
  if (name) process_name = name;
  return name != NULL;
}

static void after_call(ThreadId tid, UInt number, UWord *arguments, UInt count, SysRes result) {
  unmap_pages_after_call(number, arguments, result);
  share_stack_after_call(result);
  cap_file_limit_after_call(tid, number, arguments, result);
}

static void print_usage(void) {}
static void finish(Int status) {}

static void initialize(void) {
  VG_(details_name)("pmulab");
  VG_(details_version)(NULL);
  VG_(details_description)("counts what a program executes");
  VG_(details_copyright_author)("");
  VG_(details_bug_reports_to)("pmulab");
  VG_(details_avg_translation_sizeB)(400);
  VG_(basic_tool_funcs)(capture_output, instrument, finish);
  VG_(needs_command_line_options)(read_option, print_usage, print_usage);
  VG_(needs_superblock_discards)(discard_block);
  VG_(needs_syscall_wrapper)(share_stack_before_call, after_call);
  VG_(track_pre_thread_first_insn)(restore_start_state);
  track_threads();
  track_pages();

  /* A block must be a straight run of instructions, so Valgrind may neither follow jumps nor unroll loops. */
  VG_(clo_vex_control).guest_chase = False;
  VG_(clo_vex_control).iropt_unroll_thresh = 0;
  /* Otherwise Valgrind removes a load whose result is overwritten, and a block could not be cut at any instruction. */
  VG_(clo_vex_control).iropt_register_updates_default = VexRegUpdAllregsAtEachInsn;
  VG_(clo_px_file_backed) = VexRegUpdAllregsAtEachInsn;
}

VG_DETERMINE_INTERFACE_VERSION(initialize)
