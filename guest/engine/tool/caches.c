/* The searches, misses and write-backs of the caches and TLBs that caches.h describes. */
#include "caches.h"

/* The sizes, from the command line. The L3's entries are here too, since a process's threads share it. */
struct cache geometries[CACHES];

static const struct {
  UChar l1_misses, l2_misses, l3_misses, tlb_misses, tlb_walks;
} counts_of[] = {
    [LOAD] = {COUNT_loadL1Misses, COUNT_loadL2Misses, COUNT_loadL3Misses, COUNT_loadTlbMisses, COUNT_loadTlbWalks},
    [STORE] = {COUNT_storeL1Misses, COUNT_storeL2Misses, COUNT_storeL3Misses, COUNT_storeTlbMisses, COUNT_storeTlbWalks},
    [CODE] = {COUNT_codeL1Misses, COUNT_codeL2Misses, COUNT_codeL3Misses, COUNT_codeTlbMisses, COUNT_codeTlbWalks},
};

void create_caches(struct thread *thread) {
  for (enum cache_name name = 0; name < PRIVATE_CACHES; name++) {
    struct cache *cache = &thread->caches[name];
    *cache = geometries[name];
    cache->entries = VG_(calloc)("cache", cache->sets * cache->ways, sizeof(UWord));
  }
  struct cache *l3 = &geometries[L3];
  if (!l3->entries && l3->sets > 0) l3->entries = VG_(calloc)("cache", l3->sets * l3->ways, sizeof(UWord));
}

void free_caches(struct thread *thread) {
  for (enum cache_name name = 0; name < PRIVATE_CACHES; name++) VG_(free)(thread->caches[name].entries);
}

/* Makes `number` the newest entry of its set. Returns whether it was there, and otherwise sets `*evicted`. */
ALWAYS_INLINE Bool touch(const struct cache *cache, UWord number, UWord dirty, UWord *evicted) {
  UWord *set = set_of(cache, number), moved = number << 1 | dirty;
  for (UWord way = 0; way < cache->ways; way++) {
    UWord entry = set[way];
    set[way] = moved;
    if (entry >> 1 == number) {
      set[0] |= entry & DIRTY;
      return True;
    }
    moved = entry;
  }
  *evicted = moved;
  return False;
}

/* Without an L3, every line that gets this far is read from memory or written to it. */
static Bool touch_l3(struct thread *thread, UWord line, UWord dirty) {
  UWord evicted = geometries[L3].entries ? 0 : dirty;
  Bool hits = geometries[L3].entries && touch(&geometries[L3], line, dirty, &evicted);
  thread->counts[COUNT_l3Writebacks] += evicted & DIRTY;
  return hits;
}

static Bool touch_l2(struct thread *thread, UWord line, UWord dirty) {
  UWord evicted = 0;
  Bool hits = touch(&thread->caches[L2], line, dirty, &evicted);
  if (evicted & DIRTY) {
    thread->counts[COUNT_l2Writebacks]++;
    touch_l3(thread, evicted >> 1, DIRTY);
  }
  return hits;
}

void search_caches(struct thread *thread, UWord line, enum requester requester) {
  UWord evicted;
  if (touch(&thread->caches[requester == CODE ? L1I : L1D], line, requester == STORE, &evicted)) return;
  thread->counts[counts_of[requester].l1_misses]++;
  if (evicted & DIRTY) {
    thread->counts[COUNT_l1Writebacks]++;
    touch_l2(thread, evicted >> 1, DIRTY);
  }
  if (touch_l2(thread, line, 0)) return;
  thread->counts[counts_of[requester].l2_misses]++;
  if (!touch_l3(thread, line, 0)) thread->counts[counts_of[requester].l3_misses]++;
}

void search_tlbs(struct thread *thread, UWord page, enum requester requester) {
  UWord evicted;
  if (touch(&thread->caches[requester == CODE ? CODE_TLB : DATA_TLB], page, 0, &evicted)) return;
  thread->counts[counts_of[requester].tlb_misses]++;
  if (touch(&thread->caches[SECOND_LEVEL_TLB], page, 0, &evicted)) return;
  thread->counts[counts_of[requester].tlb_walks]++;
  touch_page(thread, page, requester);
}
