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

/* A request that is still in the queue has not been announced yet. */
static bool is_serving(void *device) {
  uint64_t offered = qemu.virtio_queue_get_avail_addr(device, 0), used = qemu.virtio_queue_get_used_addr(device, 0);
  return offered && used && index_of_ring(offered) != index_of_ring(used) &&
         qemu.virtio_queue_empty(qemu.virtio_get_queue(device, 0));
}

static void after_store(unsigned cpu_index, uint32_t access, uint64_t address, void *data) {
  for (int index = 0; index < SHARES; index++)
    while (is_serving(devices[index])) usleep(POLL_MICROSECONDS);
  /* QEMU holds its lock from answering until it has raised the interrupt, and an access to a device waits for that lock. */
  uint32_t ignored;
  qemu.cpu_physical_memory_rw(HARMLESS_REGISTER, &ignored, sizeof ignored, false);
}

/* A driver announces a request with a 16-bit MOV to the device, and QEMU ends a block at any access to a device. */
void watch_for_request(void *last_instruction, const uint8_t *bytes) {
  bool has_rex = (bytes[1] & 0xf0) == 0x40;
  if (devices[0] && bytes[0] == 0x66 && bytes[1 + has_rex] == 0x89)
    qemu.qemu_plugin_register_vcpu_mem_cb(last_instruction, after_store, 0, LOADS_AND_STORES, NULL);
}
