/* How the plugin talks to pmulab. Each request blocks until its reply. ../protocol.ts mirrors this file. */
#pragma once
#include <stdint.h>

/* The descriptors that QEMU inherits. */
enum { REQUEST_FD = 3, REPLY_FD = 4 };

/* ../build.ts defines the names from pmulab's list of a guest's counts: COUNT_instructions, and so on. */
enum { COUNT_NAMES, COUNTS };
enum ring { USER, KERNEL, RINGS };

enum request_kind {
  START,     /* the reply's payload is a `struct setup` */
  SYNC,      /* a limit or the deadline has been reached, or pmulab has not heard from the plugin for a while */
  READ_MSR,  /* in these seven, the payload is the top of the stack if the setup asks for it */
  WRITE_MSR,
  READ_PMC,
  READ_PCI,  /* the address is in ECAM's form: the bus, device and function above a 12-bit offset */
  WRITE_PCI,
  READ_MMIO,
  WRITE_MMIO,
  CPUID,     /* the address is the leaf and the value the sub-leaf. Both payloads are EAX, EBX, ECX and EDX */
  HYPERCALL, /* the address is the number of the call. ../init/hypercall.h describes them */
};

enum { MOST_PAYLOAD_BYTES = 65536 };

/* It is followed by `double counts[cpus][RINGS][COUNTS]`, which START leaves out, and by the payload. */
struct request {
  uint32_t kind, cpu, size, payload_bytes;
  uint64_t ns, ip, address, value;
};

enum outcome {
  DONE,
  FAULT, /* raise a #GP */
  PASS,  /* the model does not have this register, so QEMU is to make the access */
};

/* It is followed by the interrupts, the limits of the CPU that asked, and the payload. */
struct reply {
  uint32_t outcome, payload_bytes, interrupts, limits;
  uint64_t value;
  uint64_t deadline_ns;   /* send SYNC at this time, even if every CPU is halted */
  uint64_t counts_memory; /* whether loads and stores are needed from now on */
};

/* A message-signalled interrupt. */
struct interrupt {
  uint32_t address, data;
};

/* The limit is reached when the sum of a CPU's counts, each times its weight, is at least `target`. */
struct limit {
  double target;
  double weights[RINGS][COUNTS];
};

enum { MOST_CPUS = 255, MOST_LIMITS = 64, MOST_REGIONS = 2048, STACK_BYTES = 512 };

struct setup {
  double ns_per_step, tsc_per_ns;
  uint32_t icount_shift, sends_stack, cpus, regions;
  uint8_t apic_ids[MOST_CPUS + 1];
  /* The physical addresses that are the model's. */
  struct region {
    uint64_t base, bytes;
  } region[MOST_REGIONS];
};
