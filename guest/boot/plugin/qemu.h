/*
 * What the plugin needs of QEMU. Its packages have no header, and its plugin interface cannot write a register, raise
 * an interrupt or add a device. But a QEMU that is built with modules exports its internal functions. Those are no
 * promise, so each is looked up by name, and no layout of a structure is relied on beyond the few below.
 */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef void execution_callback(unsigned cpu, void *data);
typedef void memory_callback(unsigned cpu, uint32_t access, uint64_t address, void *data);
typedef int64_t clock_reader(void);

enum { WRITES_REGISTERS = 2, LOADS_AND_STORES = 3, VIRTUAL_CLOCK = 1, UNSPECIFIED_ATTRIBUTES = 1 };

/* The beginnings of GByteArray, MemoryRegionOps and MemoryRegionSection. */
struct byte_array {
  uint8_t *data;
  unsigned length;
};
struct region_operations {
  uint64_t (*read)(void *opaque, uint64_t offset, unsigned size);
  void (*write)(void *opaque, uint64_t offset, uint64_t value, unsigned size);
  void *read_with_attributes, *write_with_attributes;
  int endianness;
  struct {
    unsigned least_size, most_size;
    bool unaligned;
    void *accepts;
  } valid;
  struct {
    unsigned least_size, most_size;
    bool unaligned;
  } implemented;
  char rest[64];
};
struct region_section {
  __int128 size;
  void *region;
  char rest[96];
};

/* More than a MemoryRegion or a QEMUTimer takes. */
enum { OPAQUE_BYTES = 2048 };

#define QEMU_FUNCTIONS(F)                                                                                          \
  F(void, qemu_plugin_register_vcpu_tb_trans_cb, uint64_t plugin, void (*)(uint64_t plugin, void *block))          \
  F(void, qemu_plugin_register_atexit_cb, uint64_t plugin, void (*)(uint64_t plugin, void *data), void *data)      \
  F(void, qemu_plugin_register_vcpu_tb_exec_cb, void *block, execution_callback *, int flags, void *data)          \
  F(void, qemu_plugin_register_vcpu_insn_exec_cb, void *instruction, execution_callback *, int flags, void *data)  \
  F(void, qemu_plugin_register_vcpu_mem_cb, void *instruction, memory_callback *, int flags, int kinds, void *)    \
  F(bool, qemu_plugin_mem_is_store, uint32_t access)                                                               \
  F(unsigned, qemu_plugin_mem_size_shift, uint32_t access)                                                         \
  F(size_t, qemu_plugin_tb_n_insns, void *block)                                                                   \
  F(void *, qemu_plugin_tb_get_insn, void *block, size_t index)                                                    \
  F(size_t, qemu_plugin_insn_size, void *instruction)                                                              \
  F(uint64_t, qemu_plugin_insn_vaddr, void *instruction)                                                           \
  F(const void *, qemu_plugin_insn_data, void *instruction, void *copy, size_t bytes)                              \
  F(void *, qemu_get_cpu, int index)                                                                               \
  F(struct byte_array *, g_byte_array_new, void)                                                                   \
  F(void, g_byte_array_set_size, struct byte_array *, unsigned length)                                             \
  F(int, x86_cpu_gdb_read_register, void *cpu, struct byte_array *, int number)                                    \
  F(int, x86_cpu_gdb_write_register, void *cpu, void *bytes, int number)                                           \
  F(void, cpu_x86_cpuid, void *env, uint32_t leaf, uint32_t subleaf, uint32_t *, uint32_t *, uint32_t *, uint32_t *) \
  F(uint32_t, cpu_cc_compute_all, void *env, int operation)                                                        \
  F(uint64_t, x86_cpu_get_phys_page_attrs_debug, void *cpu, uint64_t page, uint64_t *attributes)                   \
  F(int, x86_cpu_pending_interrupt, void *cpu, int requests)                                                       \
  F(bool, x86_cpu_exec_interrupt, void *cpu, int requests)                                                         \
  F(void, x86_cpu_do_interrupt, void *cpu)                                                                         \
  F(void *, object_get_class, void *object)                                                                        \
  F(bool, cpu_restore_state, void *cpu, void *return_address)                                                      \
  F(void, cpu_loop_exit, void *cpu)                                                                                \
  F(void, cpu_exit, void *cpu)                                                                                     \
  F(void, raise_exception_err_ra, void *env, int vector, int error_code, void *return_address)                     \
  F(void, async_run_on_cpu, void *cpu, void (*)(void *cpu, uint64_t data), uint64_t data)                          \
  F(void, tb_flush, void *cpu)                                                                                     \
  F(int, cpu_memory_rw_debug, void *cpu, uint64_t address, void *bytes, size_t length, bool is_write)              \
  F(void, cpu_physical_memory_rw, uint64_t address, void *bytes, uint64_t length, bool is_write)                   \
  F(clock_reader **, cpus_get_accel, void)                                                                         \
  F(int64_t, icount_get, void)                                                                                     \
  F(int64_t, icount_get_raw, void)                                                                                 \
  F(void, icount_update, void *cpu)                                                                                \
  F(void, icount_start_warp_timer, void)                                                                           \
  F(bool, qemu_in_vcpu_thread, void)                                                                               \
  F(void, timer_init_full, void *timer, void *list, int clock, int scale, int flags, void (*)(void *), void *data) \
  F(void, timer_mod, void *timer, int64_t ns)                                                                      \
  F(void *, get_system_memory, void)                                                                               \
  F(void *, get_system_io, void)                                                                                   \
  F(void, memory_region_init_io, void *, void *owner, const struct region_operations *, void *, const char *, uint64_t) \
  F(void, memory_region_add_subregion_overlap, void *space, uint64_t base, void *region, int priority)             \
  F(void, memory_region_transaction_begin, void)                                                                   \
  F(void, memory_region_transaction_commit, void)                                                                  \
  F(struct region_section, memory_region_find, void *space, uint64_t base, uint64_t bytes)                         \
  F(int, memory_region_dispatch_read, void *, uint64_t offset, uint64_t *value, int log_size, uint64_t attributes) \
  F(int, memory_region_dispatch_write, void *, uint64_t offset, uint64_t value, int log_size, uint64_t attributes) \
  F(void *, object_resolve_path, const char *path, bool *is_ambiguous)                                             \
  F(void *, virtio_get_queue, void *device, int index)                                                             \
  F(int, virtio_queue_empty, void *queue)                                                                          \
  F(uint64_t, virtio_queue_get_avail_addr, void *device, int index)                                                \
  F(uint64_t, virtio_queue_get_used_addr, void *device, int index)

#define DECLARE(result, name, ...) result (*name)(__VA_ARGS__);
extern struct qemu {
  QEMU_FUNCTIONS(DECLARE)
} qemu;

/* The `current_cpu` of the one thread that runs all the CPUs. */
extern void **current_cpu_of_thread;

/* While this is set, QEMU runs blocks of one instruction. It keeps them apart from the others. */
extern bool *one_instruction_blocks;

/* Fills in `qemu`, or names what is missing and exits. */
void find_qemu_functions(void);
/* Call it from the thread that runs the CPUs. */
void find_current_cpu(void);
void copy_instruction(void *instruction, uint8_t *copy, size_t length);

/* Says that this QEMU lacks something, and exits. */
_Noreturn void unsupported(const char *what);
