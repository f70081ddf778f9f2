/* The searches, misses and write-backs of the caches and TLBs that caches.h describes. */
#include "caches.h"

/* The sizes, from the command line. The L3's entries are here too, since a process's threads share it. */
struct cache geometries[CACHES];
UInt cache_time;

static const struct {
  UChar l1_misses, l2_misses, l3_misses, tlb_misses, tlb_walks;
} counts_of[] = {
    [LOAD] = {COUNT_loadL1Misses, COUNT_loadL2Misses, COUNT_loadL3Misses, COUNT_loadTlbMisses, COUNT_loadTlbWalks},
    [STORE] = {COUNT_storeL1Misses, COUNT_storeL2Misses, COUNT_storeL3Misses, COUNT_storeTlbMisses,
               COUNT_storeTlbWalks},
    [CODE] = {COUNT_codeL1Misses, COUNT_codeL2Misses, COUNT_codeL3Misses, COUNT_codeTlbMisses, COUNT_codeTlbWalks},
};

static void allocate(struct cache *cache, const struct cache *geometry) {
  cache->sets = geometry->sets;
  cache->ways = geometry->ways;
  cache->entries = VG_(calloc)("cache", cache->sets * cache->ways, sizeof(struct entry));
}

void create_caches(struct thread *thread) {
  for (enum cache_name name = 0; name < PRIVATE_CACHES; name++) allocate(&thread->caches[name], &geometries[name]);
  if (!geometries[L3].entries && geometries[L3].sets > 0) allocate(&geometries[L3], &geometries[L3]);
}

void free_caches(struct thread *thread) {
  for (enum cache_name name = 0; name < PRIVATE_CACHES; name++) VG_(free)(thread->caches[name].entries);
}

void empty_cache(struct cache *cache) {
  for (struct entry *entry = cache->entries; entry < cache->entries + cache->sets * cache->ways; entry++)
    if (entry->number) {
      recent(cache, entry->number)->number = 0;
      entry->number = 0;
    }
}

/* An entry's latest state, which is its copy if it has one. */
ALWAYS_INLINE struct entry *latest(struct cache *cache, struct entry *entry) {
  struct entry *copy = recent(cache, entry->number);
  return LIKELY(copy->number == entry->number) ? copy : entry;
}

/* Returns the entry that holds `number` or, if there is none, the entry to replace: an empty one, or the oldest. */
ALWAYS_INLINE struct entry *search_set(struct cache *cache, struct entry *set, UInt ways, UInt number) {
#pragma GCC unroll 16
  for (UInt way = 0; way < ways; way++)
    if (set[way].number == number) return &set[way];
  /* A set fills from its first way. */
  if (set[ways - 1].number == 0) {
    while (set->number) set++;
    return set;
  }
  /* The way is in the low bits, so that one maximum finds it without a branch that the host would mispredict. */
  ULong oldest = 0;
  UInt now = cache_time | DIRTY;
#pragma GCC unroll 16
  for (UInt way = 0; way < ways; way++)
    oldest = VG_MAX(oldest, (ULong)(now - latest(cache, &set[way])->last_use) << 8 | way);
  return &set[(UChar)oldest];
}

/* The usual numbers of ways get code without loops. */
ALWAYS_INLINE struct entry *search(struct cache *cache, UInt number) {
  UInt mask = cache->sets - 1, index = (cache->sets & mask) == 0 ? number & mask : number % cache->sets;
  struct entry *set = cache->entries + index * cache->ways;
  if (cache->ways == 8) return search_set(cache, set, 8, number);
  return cache->ways == 12 ? search_set(cache, set, 12, number) : search_set(cache, set, cache->ways, number);
}

/* Brings `number` into the cache and into `recent`. Returns whether it was in the cache, and if not sets `*evicted`. */
static Bool make_recent(struct cache *cache, UInt number, struct entry *evicted) {
  struct entry *copy = recent(cache, number), *entry = search(cache, number);
  UInt *home = &cache->homes[number % RECENT];
  Bool hits = entry->number == number;
  if (!hits) {
    struct entry *victim = entry->number ? latest(cache, entry) : entry;
    *evicted = *victim;
    victim->number = 0;
    *entry = (struct entry){number, 0};
  }
  if (copy->number) cache->entries[*home] = *copy;
  *copy = *entry;
  *home = entry - cache->entries;
  return hits;
}

/* Uses the entry for `number`, and returns whether it was there. If not, `*evicted` is the entry that it replaces. */
ALWAYS_INLINE Bool touch(struct cache *cache, UInt number, UInt dirty, struct entry *evicted) {
  Bool hits = recent(cache, number)->number == number || make_recent(cache, number, evicted);
  use(recent(cache, number), cache_time += TIME_STEP, dirty);
  return hits;
}

/* Without an L3, every line that gets this far is read from memory or written to it. */
static Bool touch_l3(struct thread *thread, UInt line, UInt dirty) {
  struct entry evicted = {.last_use = geometries[L3].entries ? 0 : dirty};
  Bool hits = geometries[L3].entries && touch(&geometries[L3], line, dirty, &evicted);
  thread->counts[COUNT_l3Writebacks] += evicted.last_use & DIRTY;
  return hits;
}

static Bool touch_l2(struct thread *thread, UInt line, UInt dirty) {
  struct entry evicted = {0};
  Bool hits = touch(&thread->caches[L2], line, dirty, &evicted);
  if (evicted.last_use & DIRTY) {
    thread->counts[COUNT_l2Writebacks]++;
    touch_l3(thread, evicted.number, DIRTY);
  }
  return hits;
}

ALWAYS_INLINE void access_line(struct thread *thread, UInt line, enum requester requester) {
  struct entry evicted = {0};
  if (touch(&thread->caches[requester == CODE ? L1I : L1D], line, requester == STORE, &evicted)) return;
  thread->counts[counts_of[requester].l1_misses]++;
  if (evicted.last_use & DIRTY) {
    thread->counts[COUNT_l1Writebacks]++;
    touch_l2(thread, evicted.number, DIRTY);
  }
  if (touch_l2(thread, line, 0)) return;
  thread->counts[counts_of[requester].l2_misses]++;
  if (!touch_l3(thread, line, 0)) thread->counts[counts_of[requester].l3_misses]++;
}

ALWAYS_INLINE void access_page(struct thread *thread, UInt page, enum requester requester) {
  struct entry evicted;
  if (touch(&thread->caches[requester == CODE ? CODE_TLB : DATA_TLB], page, 0, &evicted)) return;
  thread->counts[counts_of[requester].tlb_misses]++;
  if (touch(&thread->caches[SECOND_LEVEL_TLB], page, 0, &evicted)) return;
  thread->counts[counts_of[requester].tlb_walks]++;
  touch_page(thread, page, requester);
}

void access_bytes(struct thread *thread, Addr first, Addr last, enum requester requester) {
  for (UWord line = first >> LINE_BITS; line <= last >> LINE_BITS; line++) {
    access_page(thread, line >> (PAGE_BITS - LINE_BITS), requester);
    access_line(thread, line, requester);
  }
}
