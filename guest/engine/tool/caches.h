/*
 * The caches and TLBs. They are indexed by virtual address, replace the least recently used entry, and do not
 * prefetch. The caches write back, allocate on a write, and are neither inclusive nor exclusive.
 *
 * Searching a set for every access would be slow. So `recent`, a direct-mapped table, notes where each entry that is
 * used can be found again. That case is inline here, and caches.c has the rest.
 */
#pragma once
#include "engine.h"

enum { LINE_BITS = 6, PAGE_BITS = 12 };
/* An access may span two lines. */
enum { LINES_OF_ACCESS = 2 };

ALWAYS_INLINE UWord code_lines_of(const struct block *block) {
  return (block->last_byte >> LINE_BITS) - (block->first_byte >> LINE_BITS) + 1;
}

/* The units that the block's misses need if every line misses. budget.c explains the units. */
ALWAYS_INLINE UWord miss_units_of(const struct block *block) {
  return MISS_UNITS * (code_lines_of(block) + LINES_OF_ACCESS * block->access_count);
}

/* The time by which entries age. It grows in steps that leave room for the number of a way in its low bits. */
extern ULong cache_time;
enum { TIME_STEP = 1 << 8 };

/* A page fault must find the block that causes it, so these two make it `unretired` again for a moment. */
void fetch_code(struct thread *thread, const struct block *block, Addr last);
/* Makes the block's accesses from `first` to before `end`. */
void access_data(struct thread *thread, const struct block *block, UInt first, UInt end);
/* page-faults.c. The block that makes the access must be `unretired`. */
void touch_page(struct thread *thread, UWord page, enum requester requester);

ALWAYS_INLINE struct shortcut *recent(struct cache *cache, UInt number) { return &cache->recent[number % RECENT]; }

ALWAYS_INLINE struct entry *entry_at(struct cache *cache, UWord offset) { return (void *)cache->entries + offset; }

/*
 * Makes an access if it lies in one line, and that line and its page are in `recent`. Otherwise returns false, and the
 * caller must use `fetch_code` or `access_data`. It does no harm to make an access again that has already hit.
 */
ALWAYS_INLINE Bool hits_at_once(struct cache *cache, struct cache *tlb, Addr first, Addr last, ULong time,
                                Bool is_store) {
  const struct shortcut *line = recent(cache, first >> LINE_BITS), *page = recent(tlb, first >> PAGE_BITS);
  if (UNLIKELY(line->number != (UInt)(last >> LINE_BITS) || page->number != (UInt)(first >> PAGE_BITS))) return False;
  struct entry *entry = entry_at(cache, line->offset);
  entry->last_use = entry_at(tlb, page->offset)->last_use = time;
  if (is_store) entry->is_dirty = True;
  return True;
}
