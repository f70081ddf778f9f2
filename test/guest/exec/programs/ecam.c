/* Counts the reads of a Skylake-SP memory channel, 3a:0a.2, through the window that the MCFG table announces. */
#include "report.h"

#include <sys/mman.h>

int main(void) {
  uint64_t base = 0;
  pread(open("/sys/firmware/acpi/tables/MCFG", O_RDONLY), &base, sizeof base, 44);
  int memory = open("/dev/mem", O_RDWR);
  char *window = mmap(NULL, 1 << 28, PROT_READ | PROT_WRITE, MAP_SHARED, memory, base);
  char *channel = window + (0x3a << 20 | 10 << 15 | 2 << 12);
  SAY("IDs", "%x %x", *(volatile uint32_t *)channel, *(volatile uint32_t *)(window + (0x3b << 20)));
  *(volatile uint16_t *)(channel + 0xd8) = 0x304;
  *(volatile uint32_t *)(channel + 0xd8) |= 1 << 22;
  uint32_t control = 0;
  pread(open("/proc/bus/pci/3a/0a.2", O_RDONLY), &control, sizeof control, 0xd8);
  sleep(1);
  SAY("channel", "%x %u", control, *(volatile uint32_t *)(channel + 0xa0));
  TRY("past the window", (long)mmap(NULL, 8192, PROT_READ, MAP_SHARED, memory, base + (1 << 28) - 4096));
}
