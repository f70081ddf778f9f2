/* The searches, misses and write-backs of the caches and TLBs that caches.h describes. */
#include "caches.h"
#include "core.h"

#include "pub_tool_aspacemgr.h"

/* The sizes, from the command line. */
struct geometry geometries[CACHES];
/* A process's threads share it. NULL if the machine has none. */
static struct cache *l3;
ULong cache_time;

static const struct {
  UChar l1_misses, l2_misses, l3_misses, tlb_misses, tlb_walks;
} counts_of[] = {
    [LOAD] = {COUNT_loadL1Misses, COUNT_loadL2Misses, COUNT_loadL3Misses, COUNT_loadTlbMisses, COUNT_loadTlbWalks},
    [STORE] = {COUNT_storeL1Misses, COUNT_storeL2Misses, COUNT_storeL3Misses, COUNT_storeTlbMisses,
               COUNT_storeTlbWalks},
    [CODE] = {COUNT_codeL1Misses, COUNT_codeL2Misses, COUNT_codeL3Misses, COUNT_codeTlbMisses, COUNT_codeTlbWalks},
};

static SizeT bytes_of(struct geometry size) {
  return sizeof(struct cache) + sizeof(struct entry) * size.sets * size.ways;
}

/* Fresh pages need no clearing, and a short program touches few of them. */
static struct cache *allocate(struct geometry size) {
  SysRes mapped = VG_(am_mmap_anon_float_valgrind)(bytes_of(size));
  tl_assert2(!sr_isError(mapped), "there is no memory for a thread's caches");
  struct cache *cache = (struct cache *)sr_Res(mapped);
  cache->size = size;
  return cache;
}

void create_caches(struct thread *thread) {
  for (enum cache_name name = 0; name < PRIVATE_CACHES; name++) thread->caches[name] = allocate(geometries[name]);
  if (!l3 && geometries[L3].sets > 0) l3 = allocate(geometries[L3]);
}

void free_caches(struct thread *thread) {
  for (enum cache_name name = 0; name < PRIVATE_CACHES; name++)
    VG_(am_munmap_valgrind)((Addr)thread->caches[name], bytes_of(geometries[name]));
}

void empty_cache(struct cache *cache) {
  for (struct entry *entry = cache->entries; entry < cache->entries + cache->size.sets * cache->size.ways; entry++)
    if (entry->number) {
      recent(cache, entry->number)->number = 0;
      *entry = (struct entry){0};
    }
}

/* Returns the way that holds `number` or, if there is none, the way to replace: an empty one, or the oldest. */
ALWAYS_INLINE UInt search_set(const struct entry *set, UInt ways, UInt number) {
#pragma GCC unroll 16
  for (UInt way = 0; way < ways; way++)
    if (set[way].number == number) return way;
  /*
   * The way is in the low bits, so that a minimum finds it without a branch that the host would mispredict. The host
   * works on the even and the odd ways at once.
   */
  ULong oldest[] = {~0ull, ~0ull};
#pragma GCC unroll 16
  for (UInt way = 0; way < ways; way++) oldest[way % 2] = VG_MIN(oldest[way % 2], set[way].last_use + way);
  return VG_MIN(oldest[0], oldest[1]) % TIME_STEP;
}

/* Returns the index of that way's entry. The usual numbers of ways get code without loops. */
ALWAYS_INLINE UInt search(const struct cache *cache, UInt number) {
  UInt sets = cache->size.sets, ways = cache->size.ways, mask = sets - 1;
  UInt first = (LIKELY((sets & mask) == 0) ? number & mask : number % sets) * ways;
  const struct entry *set = cache->entries + first;
  if (ways == 4) return first + search_set(set, 4, number);
  if (ways == 8) return first + search_set(set, 8, number);
  if (ways == 12) return first + search_set(set, 12, number);
  return first + (ways == 16 ? search_set(set, 16, number) : search_set(set, ways, number));
}

/* Uses the entry for `number`, and returns whether it was there. If not, `*evicted` is the entry that it replaces. */
ALWAYS_INLINE Bool touch(struct cache *cache, UInt number, Bool is_store, struct entry *evicted) {
  struct shortcut *shortcut = recent(cache, number);
  struct entry *entry = entry_at(cache, shortcut->offset);
  Bool hits = shortcut->number == number;
  if (!hits) {
    UInt index = search(cache, number);
    entry = &cache->entries[index];
    hits = entry->number == number;
    if (!hits) {
      *evicted = *entry;
      struct shortcut *stale = recent(cache, entry->number);
      if (stale->number == entry->number) stale->number = 0;
      entry->number = number;
      entry->is_dirty = False;
    }
    *shortcut = (struct shortcut){number, index * sizeof *entry};
  }
  entry->last_use = cache_time += TIME_STEP;
  if (is_store) entry->is_dirty = True;
  return hits;
}

/* Without an L3, every line that gets this far is read from memory or written to it. */
static Bool touch_l3(struct thread *thread, UInt line, Bool is_store) {
  struct entry evicted = {.is_dirty = is_store && !l3};
  Bool hits = l3 && touch(l3, line, is_store, &evicted);
  thread->counts[COUNT_l3Writebacks] += evicted.is_dirty;
  return hits;
}

ALWAYS_INLINE Bool touch_l2(struct thread *thread, UInt line, Bool is_store) {
  struct entry evicted = {0};
  Bool hits = touch(thread->caches[L2], line, is_store, &evicted);
  if (evicted.is_dirty) {
    thread->counts[COUNT_l2Writebacks]++;
    touch_l3(thread, evicted.number, True);
  }
  return hits;
}

ALWAYS_INLINE void access_line(struct thread *thread, UInt line, enum requester requester) {
  struct entry evicted = {0};
  if (touch(thread->caches[requester == CODE ? L1I : L1D], line, requester == STORE, &evicted)) return;
  thread->counts[counts_of[requester].l1_misses]++;
  unchecked_units -= MISS_UNITS;
  if (evicted.is_dirty) {
    thread->counts[COUNT_l1Writebacks]++;
    touch_l2(thread, evicted.number, True);
  }
  if (touch_l2(thread, line, False)) return;
  thread->counts[counts_of[requester].l2_misses]++;
  if (!touch_l3(thread, line, False)) thread->counts[counts_of[requester].l3_misses]++;
}

ALWAYS_INLINE void access_page(struct thread *thread, UInt page, enum requester requester) {
  struct entry evicted;
  if (touch(thread->caches[requester == CODE ? CODE_TLB : DATA_TLB], page, False, &evicted)) return;
  thread->counts[counts_of[requester].tlb_misses]++;
  unchecked_units -= MISS_UNITS;
  if (touch(thread->caches[SECOND_LEVEL_TLB], page, False, &evicted)) return;
  thread->counts[counts_of[requester].tlb_walks]++;
  touch_page(thread, page, requester);
}

ALWAYS_INLINE void access_bytes(struct thread *thread, Addr first, Addr last, enum requester requester) {
  for (UWord line = first >> LINE_BITS; line <= last >> LINE_BITS; line++) {
    access_page(thread, line >> (PAGE_BITS - LINE_BITS), requester);
    access_line(thread, line, requester);
  }
}

void fetch_code(struct thread *thread, const struct block *block, Addr last) {
  unretired = block;
  access_bytes(thread, block->first_byte, last, CODE);
  unretired = NULL;
  thread->last_code_line = last >> LINE_BITS;
}

void access_data(struct thread *thread, const struct block *block, UInt first, UInt end) {
  unretired = block;
  for (UInt index = first; index < end; index++) {
    Addr address = access_addresses[index];
    struct access access = block->accesses[index];
    /* An element that a mask has left out has no address. */
    if (!address) continue;
    if (access.is_store) access_bytes(thread, address, address + access.last_byte, STORE);
    else access_bytes(thread, address, address + access.last_byte, LOAD);
  }
  unretired = NULL;
}
