/*
 * The caches and TLBs. They are indexed by virtual address, replace the least recently used entry, and do not
 * prefetch. The caches write back, allocate on a write, and are neither inclusive nor exclusive.
 *
 * Searching a set for every access would be slow. So an entry that is used is copied to `recent`, a direct-mapped
 * table, and further hits update only that copy. That case is inline here, and caches.c has the rest.
 */
#pragma once
#include "engine.h"

enum { LINE_BITS = 6, PAGE_BITS = 12 };
enum requester { LOAD, STORE, CODE };

/* The lowest bit of an entry's `last_use`. */
enum { DIRTY = 1 };

/* The time by which entries age. It grows in steps that leave DIRTY clear, and may wrap. */
extern UInt cache_time;
enum { TIME_STEP = 2 };

void access_bytes(struct thread *thread, Addr first, Addr last, enum requester requester);
/* page-faults.c. The block that makes the access must be `unretired`. */
void touch_page(struct thread *thread, UWord page, enum requester requester);

ALWAYS_INLINE struct entry *recent(struct cache *cache, UInt number) { return &cache->recent[number % RECENT]; }

ALWAYS_INLINE void use(struct entry *entry, UInt time, UInt dirty) {
  entry->last_use = time | (entry->last_use & DIRTY) | dirty;
}

/*
 * Makes an access if it lies in one line, and that line and its page are in `recent`. Otherwise returns false, and the
 * caller must use `access_bytes`. It does no harm to make an access again that has already hit.
 */
ALWAYS_INLINE Bool hits_at_once(struct cache *cache, struct cache *tlb, Addr first, Addr last, UInt time, UInt dirty) {
  struct entry *line = recent(cache, first >> LINE_BITS), *page = recent(tlb, first >> PAGE_BITS);
  if (UNLIKELY(line->number != (UInt)(last >> LINE_BITS) || page->number != (UInt)(first >> PAGE_BITS))) return False;
  use(line, time, dirty);
  page->last_use = time;
  return True;
}
