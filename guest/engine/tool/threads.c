/*
 * Keeps each thread's state, and reports its stops to pmulab.
 *
 * Translated code only requests a stop, and returns to Valgrind's scheduler. The stop is made from there, where the
 * program's registers are complete and other threads may safely run.
 */
#include "core.h"

#include "pub_tool_threadstate.h"
#include "pub_tool_vkiscnums.h"

enum { NO_STOP = -1, USER_CODE_SEGMENT = 0x33, USER_STACK_SEGMENT = 0x2b };
/* Valgrind keeps neither bit 1 nor the interrupt flag. */
enum { ALWAYS_SET_FLAGS = 0x202 };

struct thread *running;
static struct thread **threads;
static Int requested_stop = NO_STOP;
static enum { NO_CHANGE, SPLIT, DISCARD } requested_change;

void request_stop(enum message message) { requested_stop = message; }
void request_split(void) { requested_change = SPLIT; }
void request_discard(void) { requested_change = DISCARD; }

ULong guest_register(ThreadId tid, Int offset) {
  ULong value;
  VG_(get_shadow_regs_area)(tid, (UChar *)&value, 0, offset, sizeof value);
  return value;
}

void set_guest_register(ThreadId tid, Int offset, ULong value) {
  VG_(set_shadow_regs_area)(tid, 0, offset, sizeof value, (const UChar *)&value);
}

static struct user_regs registers_of(ThreadId tid) {
  VexGuestAMD64State state;
  VG_(get_shadow_regs_area)(tid, (UChar *)&state, 0, 0, sizeof state);
  return (struct user_regs){
      .rax = state.guest_RAX, .rbx = state.guest_RBX, .rcx = state.guest_RCX, .rdx = state.guest_RDX,
      .rsi = state.guest_RSI, .rdi = state.guest_RDI, .rbp = state.guest_RBP, .rsp = state.guest_RSP,
      .r8 = state.guest_R8,   .r9 = state.guest_R9,   .r10 = state.guest_R10, .r11 = state.guest_R11,
      .r12 = state.guest_R12, .r13 = state.guest_R13, .r14 = state.guest_R14, .r15 = state.guest_R15,
      .rip = untagged(state.guest_RIP), .orig_rax = state.guest_RAX,
      .eflags = LibVEX_GuestAMD64_get_rflags(&state) | ALWAYS_SET_FLAGS,
      .cs = USER_CODE_SEGMENT, .ss = USER_STACK_SEGMENT, .fs_base = state.guest_FS_CONST,
  };
}

static void finish_emulated(ThreadId tid, const struct user_regs *registers) {
  set_guest_register(tid, GUEST(RAX), registers->rax);
  set_guest_register(tid, GUEST(RBX), registers->rbx);
  set_guest_register(tid, GUEST(RCX), registers->rcx);
  set_guest_register(tid, GUEST(RDX), registers->rdx);
  set_guest_register(tid, GUEST(RIP), registers->rip);
  threads[tid]->counts[COUNT_instructions]++;
}

static void stop(ThreadId tid, enum message message) {
  struct thread *thread = threads[tid];
  struct stop report = {.registers = registers_of(tid), .page_faults = thread->page_faults};
  report.live_counts = thread->counts;
  thread->page_faults.count = 0;
  take_branches(thread, &report.branches);
  /* An emulated instruction counts after this stop, so the next one describes it. */
  if (message == STOP_EMULATE) VG_(memset)(thread->step.counts_before, 0, sizeof thread->counts);
  else report.last = end_step(tid, thread);
  for (Int count = 0; count < COUNTS; count++) report.counts[count] = thread->counts[count];
  VG_(memset)(thread->counts, 0, sizeof thread->counts);
  Long result = hypercall_unlocked(tid, message, &report, &thread->budget);
  thread->has_budget = result == 1;
  if (thread->has_budget) weigh_budget(thread);
  if (thread->has_budget && thread->budget.branches.depth > 0) weigh_branches(thread);
  if (VG_(is_exiting)(tid)) {
    /* Another thread has ended the process meanwhile. Valgrind would still make this one's call, which might block. */
    if (message == STOP_SYSCALL) set_guest_register(tid, GUEST(RAX), __NR_getpid);
    return;
  }
  if (message == STOP_EMULATE && result < 0) VG_(synth_fault)(tid);
  else if (message == STOP_EMULATE) finish_emulated(tid, &report.registers);
  /* A signal that was sent during the stop is delivered at this very instruction. */
  if (message == STOP_BUDGET || (message == STOP_EMULATE && result >= 0)) VG_(poll_signals)(tid);
}

void flush_tlbs(void) {
  for (ThreadId tid = 0; tid < VG_N_THREADS; tid++)
    for (enum cache_name name = DATA_TLB; threads[tid] && name <= SECOND_LEVEL_TLB; name++)
      empty_cache(threads[tid]->caches[name]);
}

static void on_enter_code(ThreadId tid, ULong blocks_done) {
  running = threads[tid];
  unchecked_units = 0;
}

/* Counts what has run of the current block, and returns RIP. Nothing but Valgrind's dispatcher may see a tag in it. */
static Addr leave_block(ThreadId tid) {
  Addr rip = untagged(guest_register(tid, GUEST(RIP)));
  set_guest_register(tid, GUEST(RIP), rip);
  retire_before(rip);
  return rip;
}

static void on_leave_code(ThreadId tid, ULong blocks_done) {
  Addr rip = leave_block(tid);
  Int message = requested_stop, change = requested_change;
  requested_stop = NO_STOP;
  requested_change = NO_CHANGE;
  if (change == SPLIT) set_guest_register(tid, GUEST(RIP), rip + SPLIT_TAG);
  /* The engine's own exits ask Valgrind to discard the translations of this range, which is usually empty. */
  if (change != NO_CHANGE || message != NO_STOP) {
    set_guest_register(tid, GUEST(CMSTART), 0);
    set_guest_register(tid, GUEST(CMLEN), change == DISCARD ? ~0ul : 0);
  }
  if (message != NO_STOP) stop(tid, message);
}

/* Valgrind is about to point RIP at the handler, so this is the last chance to see which instruction faulted. */
static void on_signal(ThreadId tid, Int signal, Bool is_on_other_stack) {
  leave_block(tid);
  threads[tid]->step.has_begun = False;
}

static void on_create(ThreadId parent, ThreadId tid) {
  if (!threads) threads = VG_(calloc)("threads", VG_N_THREADS, sizeof *threads);
  if (threads[tid]) {
    free_caches(threads[tid]);
    VG_(free)(threads[tid]);
  }
  threads[tid] = VG_(calloc)("thread", 1, sizeof(struct thread));
  threads[tid]->last_code_line = ~0ul;
  create_caches(threads[tid]);
}

/* A thread that a signal kills has counts that no stop has reported yet. */
static void on_exit(ThreadId tid) {
  if (threads[tid]->counts[COUNT_instructions] > 0) stop(tid, STOP_BUDGET);
}

void track_threads(void) {
  VG_(track_pre_thread_ll_create)(on_create);
  VG_(track_pre_thread_ll_exit)(on_exit);
  VG_(track_start_client_code)(on_enter_code);
  VG_(track_stop_client_code)(on_leave_code);
  VG_(track_pre_deliver_signal)(on_signal);
}
