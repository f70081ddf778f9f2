/* The register devices, well and badly used. The argument is a PCI function with a control register at 0xd8. */
#include "report.h"

#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>

enum { SELECT = 0x186, COUNT = 0xc1, GLOBAL = 0x38f };

static uint64_t get(int file, uint32_t address) {
  uint64_t value = -1;
  pread(file, &value, 8, address);
  return value;
}

static long put(int file, uint32_t address, uint64_t value) { return pwrite(file, &value, 8, address); }

static void msr(void) {
  int file = open("/dev/cpu/1/msr", O_RDWR);
  uint64_t two[2];
  TRY("write", put(file, SELECT, 0x1100c0));
  TRY("read twice", pread(file, two, 16, SELECT));
  SAY("same MSR", "%lx %lx", two[0], two[1]);
  SAY("other CPU", "%lx", get(open("/dev/cpu/2/msr", O_RDONLY), SELECT));
  lseek(file, SELECT, SEEK_SET);
  TRY("readv", readv(dup(file), (struct iovec[]){{two, 8}, {two + 1, 8}}, 2));
  SAY("offset stays", "%lx %lx", lseek(file, 0, SEEK_CUR), two[1]);
  TRY("high offset bits", pread(file, two, 8, 1L << 32 | SELECT));
  TRY("odd length", pread(file, two, 4, SELECT));
  TRY("no such MSR", pread(file, two, 8, 0x12345));
  TRY("reserved bit", put(file, GLOBAL, 1L << 20));
  TRY("bad buffer", pread(file, (void *)8, 8, SELECT));
  TRY("read-only descriptor", put(open("/dev/cpu/1/msr", O_RDONLY), SELECT, 0));
  TRY("absent CPU", open("/dev/cpu/96/msr", O_RDONLY));
  TRY("mmap", (long)mmap(NULL, 4096, PROT_READ, MAP_SHARED, file, 0));
  struct stat about;
  fstat(file, &about);
  SAY("stat", "%o %d:%d %d", about.st_mode, major(about.st_rdev), minor(about.st_rdev), about.st_uid);
  write(open("/sys/module/msr/parameters/allow_writes", O_WRONLY), "off\n", 4);
  TRY("writes off", put(file, SELECT, 0));
}

static void cpuid(void) {
  int file = open("/dev/cpu/95/cpuid", O_RDONLY);
  uint32_t words[8];
  TRY("cpuid", read(file, words, 32));
  SAY("leaves", "%.4s%.4s%.4s %x %ld", (char *)(words + 1), (char *)(words + 3), (char *)(words + 2), words[4],
      lseek(file, 0, SEEK_CUR));
  pread(file, words, 16, 1L << 32 | 0xb);
  SAY("sub-leaf", "%x", words[2]);
  TRY("node for an absent CPU", mknod("/run/node", S_IFCHR, makedev(203, 96)));
  TRY("cpuid length", read(file, words, 8));
}

static void msr_safe(void) {
  int file = open("/dev/cpu/3/msr_safe", O_RDWR);
  uint64_t two[2];
  TRY("safe write", put(file, SELECT, 0x1100c0));
  TRY("safe, no such MSR", pread(file, two, 8, 0x12345));
  TRY("safe length", pread(file, two, 16, SELECT));
  const char list[] = "# MSR mask\n0x186 0xFF\n0xC1 0x0\n";
  write(open("/dev/cpu/msr_allowlist", O_WRONLY), list, sizeof list - 1);
  put(file, SELECT, 0x3c);
  SAY("masked", "%lx", get(file, SELECT));
  TRY("zero mask", put(file, COUNT, 1));
  TRY("unlisted", pread(file, two, 8, GLOBAL));

  struct operation { uint16_t cpu, reads; int32_t error; uint32_t msr; uint64_t data, mask; }
      operations[] = {{4, 0, 0, SELECT, 0xffc4}, {4, 1, 0, SELECT}, {4, 0, 0, COUNT}};
  struct batch { uint32_t count; struct operation *operations; } batch = {3, operations};
  int batches = open("/dev/cpu/msr_batch", O_RDWR);
  TRY("refused batch", ioctl(batches, _IOWR('c', 0xa2, struct batch), &batch));
  SAY("its errors", "%d %d %lx", operations[0].error, operations[2].error, operations[1].data);
  batch.count = 2;
  TRY("batch", ioctl(batches, _IOWR('c', 0xa2, struct batch), &batch));
  SAY("batch read", "%lx", operations[1].data);
}

static void pci(const char *name) {
  char path[99];
  sprintf(path, "/sys/bus/pci/devices/0000:%s/config", name);
  int sysfs = open(path, O_RDWR);
  sprintf(path, "/proc/bus/pci/%.2s/%s", name, name + 3);
  int procfs = open(path, O_RDWR);
  uint32_t value = 0, bytes[4];
  pread(sysfs, &value, 2, 2);
  SAY("device", "%x", value);
  pwrite(sysfs, &(uint32_t){0x400304}, 4, 0xd8);
  pwrite(sysfs, "\x0c", 1, 0xd9);
  lseek(procfs, 0xd8, SEEK_SET);
  read(procfs, &value, 4);
  SAY("byte written", "%x %lx", value, lseek(procfs, 0, SEEK_CUR));
  TRY("across the end", pread(sysfs, bytes, 16, 4090));
  TRY("past the end", pread(sysfs, bytes, 4, 4096));
  TRY("size", lseek(sysfs, 0, SEEK_END));
}

int main(int count, char **words) { msr(), cpuid(), msr_safe(), pci(words[1]); }
