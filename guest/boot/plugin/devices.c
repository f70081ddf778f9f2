/* Lays the model's physical addresses, and the data port of PCI configuration space, over QEMU's own. */
#include <stdlib.h>

#include "plugin.h"

enum { PCI_ADDRESS_PORT = 0xcf8, PCI_DATA_PORT = 0xcfc, PCI_ENABLE_BIT = 31 };
/* Higher than that of QEMU's local APIC. */
enum { PRIORITY = 0x2000 };

static void *pci_address_port, *pci_data_port;

static const struct reply *ask_device(enum request_kind kind, uint64_t address, unsigned size, uint64_t value) {
  return ask_for_access(
      (struct request){.kind = kind, .ip = block_address(), .address = address, .size = size, .value = value});
}

static uint64_t read_memory(void *base, uint64_t offset, unsigned size) {
  return ask_device(READ_MMIO, (uintptr_t)base + offset, size, 0)->value;
}

static void write_memory(void *base, uint64_t offset, uint64_t value, unsigned size) {
  ask_device(WRITE_MMIO, (uintptr_t)base + offset, size, value);
}

/* Returns NULL if the access is QEMU's. */
static const struct reply *ask_pci(enum request_kind kind, uint64_t byte, unsigned size, uint64_t value) {
  uint64_t latch;
  qemu.memory_region_dispatch_read(pci_address_port, 0, &latch, 2, UNSPECIFIED_ATTRIBUTES);
  if (!(latch >> PCI_ENABLE_BIT)) return NULL;
  const struct reply *reply = ask_device(kind, (latch & 0xffff00) << 4 | (latch & 0xfc) | byte, size, value);
  return reply->outcome == PASS ? NULL : reply;
}

static uint64_t read_pci(void *base, uint64_t byte, unsigned size) {
  const struct reply *reply = ask_pci(READ_PCI, byte, size, 0);
  if (reply) return reply->value;
  uint64_t value;
  qemu.memory_region_dispatch_read(pci_data_port, byte, &value, __builtin_ctz(size), UNSPECIFIED_ATTRIBUTES);
  return value;
}

static void write_pci(void *base, uint64_t byte, uint64_t value, unsigned size) {
  if (!ask_pci(WRITE_PCI, byte, size, value))
    qemu.memory_region_dispatch_write(pci_data_port, byte, value, __builtin_ctz(size), UNSPECIFIED_ATTRIBUTES);
}

static void overlay(void *space, struct region where, const struct region_operations *operations) {
  void *region = calloc(1, OPAQUE_BYTES);
  qemu.memory_region_init_io(region, NULL, operations, (void *)(uintptr_t)where.base, "pmulab", where.bytes);
  qemu.memory_region_add_subregion_overlap(space, where.base, region, PRIORITY);
}

static void add_overlays(void *state, uint64_t unused) {
  static const struct region_operations pci = {.read = read_pci, .write = write_pci};
  static const struct region_operations memory = {
      .read = read_memory, .write = write_memory, .valid = {1, 8}, .implemented = {1, 8}};
  void *ports = qemu.get_system_io();
  pci_address_port = qemu.memory_region_find(ports, PCI_ADDRESS_PORT, 1).region;
  pci_data_port = qemu.memory_region_find(ports, PCI_DATA_PORT, 4).region;
  qemu.memory_region_transaction_begin();
  overlay(ports, (struct region){PCI_DATA_PORT, 4}, &pci);
  for (uint32_t index = 0; index < setup.regions; index++)
    overlay(qemu.get_system_memory(), setup.region[index], &memory);
  qemu.memory_region_transaction_commit();
}

/* Changing the memory map needs QEMU's lock, which is not held during a translation. */
void add_devices(void) { qemu.async_run_on_cpu(running->state, add_overlays, 0); }
