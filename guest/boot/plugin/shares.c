/*
 * Stops the guest while the host serves its request for a file. Otherwise the guest would idle meanwhile, its clock
 * would jump from timer to timer, and every run would be different.
 */
#include <unistd.h>

#include "plugin.h"

/* ../qemu.ts gives the devices these names. */
static const char *const paths[] = {"/machine/peripheral/root/virtio-backend", "/machine/peripheral/work/virtio-backend"};
enum { SHARES = sizeof paths / sizeof *paths, RING_INDEX_OFFSET = 2, POLL_MICROSECONDS = 20 };
/* Reading this register of the I/O APIC has no effect. */
static const uint64_t HARMLESS_REGISTER = 0xfec00000;

static void *devices[SHARES];

void find_shares(void) {
  for (int index = 0; index < SHARES; index++) devices[index] = qemu.object_resolve_path(paths[index], NULL);
}

static uint16_t index_of_ring(uint64_t address) {
  uint16_t index;
  qemu.cpu_physical_memory_rw(address + RING_INDEX_OFFSET, &index, sizeof index, false);
  return index;
}

/* Waits until every request that QEMU has taken is answered. Returns how many it has answered in all, modulo 2^16. */
static uint16_t wait_for_answers(void *device) {
  uint64_t offered = qemu.virtio_queue_get_avail_addr(device, 0), used = qemu.virtio_queue_get_used_addr(device, 0);
  if (!offered || !used) return 0;
  /* A request that is still in the queue has not been announced yet. */
  while (index_of_ring(offered) != index_of_ring(used) && qemu.virtio_queue_empty(qemu.virtio_get_queue(device, 0)))
    usleep(POLL_MICROSECONDS);
  return index_of_ring(used);
}

bool wait_for_shares(void) {
  static uint16_t known_answers;
  uint16_t answers = 0;
  for (int index = 0; index < SHARES && devices[index]; index++) answers += wait_for_answers(devices[index]);
  if (answers == known_answers) return false;
  known_answers = answers;
  /* QEMU holds its lock from answering until it has raised the interrupt, and an access to a device waits for that lock. */
  uint32_t ignored;
  qemu.cpu_physical_memory_rw(HARMLESS_REGISTER, &ignored, sizeof ignored, false);
  return true;
}
