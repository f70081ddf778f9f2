/*
 * The guest's time. Under -icount, QEMU gives an instruction a power of two of nanoseconds, and runs the TSC at 1 GHz.
 * The plugin replaces the two functions that QEMU reads those clocks with, so that they have the machine's rates.
 *
 * QEMU still uses its own rate to work out how far a CPU may run before the next timer. pmulab chooses a shift that is
 * no faster than the real rate, so a CPU stops early, never late.
 */
#include <stdlib.h>

#include "plugin.h"

/*
 * An access to a port takes about as long as on the ISA bus. So does PAUSE, and in a loop each takes twice as long as the
 * last, up to a limit. That makes the delay loops of a kernel cheap to emulate.
 */
enum { SHORTEST_WAIT_NS = 1000, LONGEST_WAIT_NS = 16000, MOST_INSTRUCTIONS_IN_LOOP = 200 };
enum { MOST_ACCELERATOR_FIELDS = 48 };

/* The steps that have passed without an instruction. QEMU's main thread reads the clock too. */
static _Atomic uint64_t waited_steps;
static void *timer;
static uint64_t deadline_ns;

static int64_t virtual_ns(void) {
  int64_t instructions, with_idle_time;
  do {
    instructions = qemu.icount_get_raw();
    with_idle_time = qemu.icount_get();
  } while (instructions != qemu.icount_get_raw());
  int64_t idle_ns = with_idle_time - (instructions << setup.icount_shift);
  return idle_ns + (int64_t)((instructions + waited_steps) * setup.ns_per_step);
}

static int64_t tsc(void) { return virtual_ns() * (long double)setup.tsc_per_ns; }

/* QEMU refuses to read its clock in the middle of a block, unless it believes that no CPU is running. */
static int64_t read_within_block(void *state, clock_reader *read) {
  void *current = *current_cpu_of_thread;
  qemu.icount_update(state);
  *current_cpu_of_thread = NULL;
  int64_t value = read();
  *current_cpu_of_thread = current;
  return value;
}

int64_t icount_of(void *state) { return read_within_block(state, qemu.icount_get_raw); }

uint64_t now_ns(void) { return read_within_block(running->state, virtual_ns); }

static int pause_ns(int64_t icount) {
  static int64_t last_icount;
  static int ns;
  if (!ns || icount - last_icount > MOST_INSTRUCTIONS_IN_LOOP) ns = SHORTEST_WAIT_NS;
  else if (ns < LONGEST_WAIT_NS) ns *= 2;
  last_icount = icount;
  return ns;
}

uint64_t wait_for(enum instruction_kind kind, int64_t icount) {
  static int unannounced_ns;
  int ns = kind == PAUSE ? pause_ns(icount) : SHORTEST_WAIT_NS;
  uint64_t steps = ns / setup.ns_per_step;
  waited_steps += steps;
  /* The next timer has come nearer, so QEMU must work out again how far the CPU may run. */
  if ((unannounced_ns += ns) >= LONGEST_WAIT_NS) {
    unannounced_ns = 0;
    qemu.cpu_exit(running->state);
  }
  return steps;
}

static void on_deadline(void *data) {
  deadline_ns = 0;
  ask((struct request){.kind = SYNC}, NULL);
}

static void arm_timer(void *state, uint64_t ns) { qemu.timer_mod(timer, ns); }

void set_deadline(uint64_t ns) {
  if (ns != deadline_ns) qemu.async_run_on_cpu(running->state, arm_timer, ns);
  deadline_ns = ns;
}

/* The accelerator's `get_virtual_clock` and `get_elapsed_ticks`, in this order, are both `icount_get`. */
void take_over_clocks(void) {
  clock_reader **fields = qemu.cpus_get_accel(), *replacements[] = {virtual_ns, tsc};
  for (int index = 0, replaced = 0; replaced < 2; index++) {
    if (index == MOST_ACCELERATOR_FIELDS) unsupported("the functions that read the clocks");
    if (fields[index] != qemu.icount_get) continue;
    if (replaced == 0) take_over_idling(&fields[index]);
    fields[index] = replacements[replaced++];
  }
  timer = calloc(1, OPAQUE_BYTES);
  qemu.timer_init_full(timer, NULL, VIRTUAL_CLOCK, 1, 0, on_deadline, NULL);
}
