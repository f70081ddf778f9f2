/*
 * Models page faults. A process faults when it first touches a page after mapping it, or after a fork. As in Linux, a
 * read of a file also maps the pages around it. Every first touch misses both TLBs, so only a TLB walk needs to look.
 */
#include "caches.h"
#include "core.h"

#include "pub_tool_aspacemgr.h"
#include "pub_tool_libcproc.h"
#include "pub_tool_vki.h"
#include "pub_tool_vkiscnums.h"

enum { FAULT_AROUND_PAGES = 16, MADV_DONTNEED = 4 };

/* One bit for each page of the 128 GiB in which Valgrind keeps the program. */
static UChar is_mapped[1 << 22] __attribute__((aligned(1 << PAGE_BITS)));

/* Returns whether the page's bit has changed. */
static Bool set_mapped(UWord page, Bool value) {
  UChar *byte = &is_mapped[page / 8 % sizeof is_mapped], bit = 1 << page % 8;
  if (((*byte & bit) != 0) == value) return False;
  *byte ^= bit;
  return True;
}

/* The first access to the page in the block that is being counted. */
static struct page_fault locate(UWord page, enum requester requester) {
  const struct instruction *instruction = unretired->instructions;
  for (UInt index = 0; requester != CODE && index < unretired->access_count; index++) {
    while (instruction < unretired->last && instruction[1].first_access <= index) instruction++;
    Addr first = access_addresses[index], last = first + unretired->accesses[index].last_byte;
    if (first >> PAGE_BITS == page || last >> PAGE_BITS == page)
      return (struct page_fault){VG_MAX(first, page << PAGE_BITS), instruction->address};
  }
  Addr code = VG_MAX(unretired->instructions[0].address, page << PAGE_BITS);
  return (struct page_fault){code, code};
}

void touch_page(struct thread *thread, UWord page, enum requester requester) {
  if (!set_mapped(page, True)) return;
  struct page_faults *faults = &thread->page_faults;
  if (faults->count < MOST_LOCATED_FAULTS) faults->first[faults->count] = locate(page, requester);
  faults->count++;
  if (thread->budget.stops_at_page_fault) thread->has_budget = unchecked_units = 0;

  const NSegment *area = VG_(am_find_nsegment)(page << PAGE_BITS);
  if (requester == STORE || !area || area->kind != SkFileC) return;
  UWord window = page - page % FAULT_AROUND_PAGES;
  for (UWord near = window; near < window + FAULT_AROUND_PAGES; near++)
    if (near << PAGE_BITS >= area->start && near << PAGE_BITS <= area->end) set_mapped(near, True);
}

static void unmap_pages(Addr start, SizeT bytes) {
  Bool was_any_mapped = False;
  for (UWord page = VG_PGROUNDUP(start) >> PAGE_BITS; page << PAGE_BITS < start + bytes; page++)
    was_any_mapped |= set_mapped(page, False);
  if (was_any_mapped) flush_tlbs();
}

static void on_map(Addr start, SizeT bytes, Bool readable, Bool writable, Bool executable, ULong debug_info) {
  unmap_pages(start, bytes);
}

/* Dropping the table's own pages clears it without touching them. */
static void on_fork(ThreadId tid) {
  host_syscall(__NR_madvise, (UWord)is_mapped, sizeof is_mapped, MADV_DONTNEED);
  flush_tlbs();
}

void unmap_pages_after_call(UInt number, const UWord *arguments, SysRes result) {
  if (number == __NR_madvise && arguments[2] == MADV_DONTNEED && !sr_isError(result))
    unmap_pages(arguments[0], arguments[1]);
}

void track_pages(void) {
  VG_(track_new_mem_mmap)(on_map);
  VG_(track_die_mem_munmap)(unmap_pages);
  VG_(track_die_mem_brk)(unmap_pages);
  VG_(atfork)(NULL, NULL, on_fork);
}
