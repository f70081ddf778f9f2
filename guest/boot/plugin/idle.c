/*
 * Moves the clock to the next timer when every CPU has halted. QEMU leaves that to its main thread, which may wake for
 * some other reason just as the last CPU halts, and so act before the CPUs' thread has come to rest. Runs would then
 * differ. So the main thread is told that no CPU is ever idle, and the CPUs' thread moves the clock itself.
 */
#include "plugin.h"

enum { FEWEST_EMPTY_FIELDS = 5 };

/* QEMU asks this of each CPU in turn, for as long as they are halted with nothing to do. pmulab always has a timer. */
static bool is_idle(void *state) {
  static bool is_warping;
  if (!qemu.qemu_in_vcpu_thread()) return false;
  if (is_warping || state != cpus[setup.cpus - 1].state) return true;
  is_warping = true;
  qemu.icount_start_warp_timer();
  is_warping = false;
  return false;
}

/* The accelerator's `cpu_thread_is_idle` begins the run of empty fields that ends just before `handle_interrupt`. */
void take_over_idling(clock_reader **get_virtual_clock) {
  void **handle_interrupt = (void **)get_virtual_clock - 1, **field = handle_interrupt;
  while (!field[-1]) field--;
  if (handle_interrupt - field < FEWEST_EMPTY_FIELDS) unsupported("the function that tells whether a CPU is idle");
  *field = is_idle;
}
