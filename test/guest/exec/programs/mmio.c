/* Reads a client's memory controller in every way that a compiler might. */
#include "report.h"

#include <emmintrin.h>
#include <sys/mman.h>

enum { PAGE = 0x5000, READS = 0x50, WRITES = 0x54 };

static void *load(void *address) { return (void *)(long)*(volatile uint32_t *)address; }

int main(void) {
  uint64_t base = 0;
  pread(open("/proc/bus/pci/00/00.0", O_RDONLY), &base, 8, 0x48);
  base &= 0x7fffff8000;
  int memory = open("/dev/mem", O_RDONLY | O_SYNC);
  char *page = mmap(NULL, 4096, PROT_READ, MAP_SHARED, memory, base + PAGE);
  sleep(1);
  uint32_t reads = *(volatile uint32_t *)(page + READS), writes = *(volatile uint32_t *)(page + WRITES), copy[4];
  SAY("counts", "%u %u", reads, writes);

  uint64_t value = (uint64_t)page, pointer = value;
  __asm__ volatile("movl 0x50(%0), %k0" : "+r"(value));
  TRY("into its own base", value == reads);
  value = pointer;
  __asm__ volatile("movw 0x50(%0), %w0" : "+r"(value));
  TRY("into part of its base", value == ((pointer & ~0xffffL) | (reads & 0xffff)));
  value = 5;
  __asm__ volatile("addl 0x50(,%1,4), %k0" : "+r"(value) : "r"(pointer / 4));
  TRY("index alone", value == reads + 5);
  TRY("wide", *(volatile uint64_t *)(page + READS) == ((uint64_t)writes << 32 | reads));
  TRY("byte", *(volatile uint8_t *)(page + READS + 1) == (uint8_t)(reads >> 8));
  _mm_storeu_si128((__m128i *)copy, _mm_load_si128((__m128i *)(page + READS)));
  TRY("vector", copy[0] == reads && copy[1] == writes);
  char *from = page + READS, *to = (char *)(copy + 2);
  size_t left = 2;
  __asm__ volatile("rep movsl" : "+S"(from), "+D"(to), "+c"(left) : : "memory");
  TRY("string", copy[2] == reads && copy[3] == writes && from == page + READS + 8);
  TRY("pread", pread(memory, copy, 4, base + PAGE + WRITES) == 4 && copy[0] == writes);

  pthread_t thread;
  pthread_create(&thread, NULL, load, page + READS);
  pthread_join(thread, (void **)&value);
  TRY("new thread", value == reads);
  IN_CHILD("after fork", if (*(volatile uint32_t *)(page + READS) != reads) abort());
  IN_CHILD("store to read-only", *(volatile uint32_t *)page = 1);
  IN_CHILD("null pointer", *(volatile char *)0 = 1);
  volatile uint32_t *open_page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, open("/dev/mem", O_RDWR), base + PAGE);
  open_page[READS / 4] = 0;
  TRY("store is ignored", open_page[READS / 4] == reads);
  char *closed = mmap(NULL, 4096, PROT_NONE, MAP_SHARED, memory, base + PAGE);
  IN_CHILD("no access", load(closed));
  mprotect(closed, 4096, PROT_READ);
  TRY("after mprotect", (long)load(closed + READS) == reads);
  TRY("RAM", (long)mmap(NULL, 4096, PROT_READ, MAP_SHARED, memory, 0x100000));
  TRY("writable on read-only", (long)mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, memory, base));
}
