/* CPUID, RDTSCP, RDPMC and affinity. An argument is a library whose `signature` executes CPUID. */
#include "report.h"

#include <cpuid.h>
#include <dlfcn.h>
#include <sched.h>
#include <x86intrin.h>

static long pin(pid_t task, int cpu) {
  cpu_set_t set;
  CPU_ZERO(&set);
  CPU_SET(cpu, &set);
  return sched_setaffinity(task, sizeof set, &set);
}

static void *locate(void *name) {
  unsigned a, b, c, apic, aux, cpu, node;
  __cpuid_count(0xb, 0, a, b, c, apic);
  __rdtscp(&aux);
  getcpu(&cpu, &node);
  SAY((char *)name, "cpu %d %u node %u apic %u aux %x", sched_getcpu(), cpu, node, apic, aux);
  return NULL;
}

static void *move(void *name) { return pin(0, 48), locate(name); }

static void in_thread(void *(*work)(void *), char *name) {
  pthread_t thread;
  pthread_create(&thread, NULL, work, name);
  pthread_join(thread, NULL);
}

int main(int count, char **words) {
  unsigned leaf, name[4] = {0};
  __cpuid(0, leaf, name[0], name[2], name[1]);
  SAY("vendor", "%s", (char *)name);
  /* The bytes of CPUID, RDTSC and RDPMC, inside another instruction. */
  uint64_t constant;
  __asm__ volatile("movabs $0x330f310fa20f, %0" : "=r"(constant));
  SAY("constant", "%lx", constant);

  TRY("online", sysconf(_SC_NPROCESSORS_ONLN));
  TRY("no such CPU", pin(0, 96));
  TRY("small mask", syscall(SYS_sched_getaffinity, 0, 8, name));
  pin(0, 24);
  locate("pinned");
  in_thread(locate, "new thread");
  in_thread(move, "moved thread");
  if (fork() == 0) locate("child"), _exit(0);
  wait(NULL);

  int msr = open("/dev/cpu/24/msr", O_RDWR);
  pwrite(msr, &(uint64_t){0x12345678}, 8, 0xc2);
  SAY("rdpmc", "%llx", __rdpmc(1));
  IN_CHILD("bad rdpmc", __rdpmc(9));
  IN_CHILD("ud2", __builtin_trap());
  uint64_t before = __rdtsc();
  sleep(10);
  TRY("tsc in MHz", (__rdtsc() - before) / 10000000);
#ifndef STATIC
  SAY("library", "%x", ((unsigned (*)(void))dlsym(dlopen(words[1], RTLD_NOW), "signature"))());
#endif
}
