/*
 * The caches and TLBs. They are indexed by virtual address, replace the least recently used entry, and do not
 * prefetch. The caches write back, allocate on a write, and are neither inclusive nor exclusive.
 *
 * Most accesses hit the most recently used entry of their set. That case is inline here, and caches.c has the rest.
 */
#pragma once
#include "engine.h"

enum { LINE_BITS = 6, PAGE_BITS = 12 };
enum requester { LOAD, STORE, CODE };

/* An entry is a line's or page's number, shifted left to make room for this bit. Zero is an empty entry. */
enum { DIRTY = 1 };

void search_caches(struct thread *thread, UWord line, enum requester requester);
void search_tlbs(struct thread *thread, UWord page, enum requester requester);
/* page-faults.c. The block that makes the access must still be `unretired`. */
void touch_page(struct thread *thread, UWord page, enum requester requester);

ALWAYS_INLINE UWord *set_of(const struct cache *cache, UWord number) {
  UWord mask = cache->sets - 1;
  return cache->entries + cache->ways * (LIKELY((cache->sets & mask) == 0) ? number & mask : number % cache->sets);
}

ALWAYS_INLINE void access_line(struct thread *thread, UWord line, enum requester requester) {
  UWord page = line >> (PAGE_BITS - LINE_BITS);
  if (*set_of(&thread->caches[requester == CODE ? CODE_TLB : DATA_TLB], page) >> 1 != page)
    search_tlbs(thread, page, requester);
  UWord *newest = set_of(&thread->caches[requester == CODE ? L1I : L1D], line);
  if (*newest >> 1 != line) search_caches(thread, line, requester);
  else if (requester != CODE) *newest |= requester == STORE;
}
