/*
 * Adds the engine's code to each block that Valgrind translates. A block becomes:
 *
 *   if ((unchecked_units -= length) < miss_units_of(block) && !check_budget(block)) return to Valgrind's scheduler;
 *   the program's instructions, which also note the address of each memory access;
 *   retire(block), or the variant for the block's last instruction.
 *
 * All that is known at translation is kept in the `struct block`, so the added code is short and quick to translate.
 * While branches are sampled, a block also records its branch. In a split translation, each instruction is a block.
 */
#include "caches.h"

#include "pub_tool_hashtable.h"

/* Valgrind's own limit on the instructions of a block. */
enum { MOST_INSTRUCTIONS = 100 };
enum { NO_REGISTER = -1 };

static VgHashTable *blocks;
Bool records_branches;

/* The translation in progress. */
static IRSB *out;

void discard_block(Addr key, VexGuestExtents extents) {
  for (struct block *block; (block = VG_(HT_remove)(blocks, key));) VG_(free)(block);
}

/* Reading Valgrind's intermediate code */

struct memory_use {
  IRExpr *address, *guard;
  Int bytes;
  Bool loads, stores;
};

static Int bytes_of(const IRSB *in, const IRExpr *data) { return sizeofIRType(typeOfIRExpr(in->tyenv, data)); }

static struct memory_use memory_use_of(const IRSB *in, const IRStmt *statement) {
  switch (statement->tag) {
  case Ist_WrTmp: {
    const IRExpr *data = statement->Ist.WrTmp.data;
    if (data->tag != Iex_Load) break;
    return (struct memory_use){data->Iex.Load.addr, NULL, sizeofIRType(data->Iex.Load.ty), .loads = True};
  }
  case Ist_Store: {
    Int bytes = bytes_of(in, statement->Ist.Store.data);
    return (struct memory_use){statement->Ist.Store.addr, NULL, bytes, .stores = True};
  }
  case Ist_LoadG: {
    const IRLoadG *load = statement->Ist.LoadG.details;
    return (struct memory_use){load->addr, load->guard, bytes_of(in, load->alt), .loads = True};
  }
  case Ist_StoreG: {
    const IRStoreG *store = statement->Ist.StoreG.details;
    return (struct memory_use){store->addr, store->guard, bytes_of(in, store->data), .stores = True};
  }
  case Ist_CAS: {
    const IRCAS *swap = statement->Ist.CAS.details;
    return (struct memory_use){swap->addr, NULL, bytes_of(in, swap->dataLo) * (swap->dataHi ? 2 : 1), True, True};
  }
  case Ist_Dirty: {
    const IRDirty *call = statement->Ist.Dirty.details;
    if (call->mFx == Ifx_None) break;
    return (struct memory_use){call->mAddr, call->guard, call->mSize, call->mFx != Ifx_Write, call->mFx != Ifx_Read};
  }
  default: break;
  }
  return (struct memory_use){NULL};
}

/* Valgrind may know a condition from the instructions before it, and then the code no longer shows the outcome. */
static Bool must_begin_block(const struct instruction *instruction) {
  return instruction->kind == REPEATED || instruction->jumps_to_next;
}

static struct block *new_block(const struct instruction *instructions, UInt length, const struct access *accesses,
                               UInt access_count) {
  SizeT instruction_bytes = length * sizeof *instructions;
  SizeT access_bytes = VG_ROUNDUP(access_count * sizeof *accesses, 8);
  struct block *block = VG_(calloc)("block", 1, sizeof *block + instruction_bytes + access_bytes + 2 * length);
  VG_(memcpy)(block->accesses, accesses, access_bytes);
  block->instructions = VG_(memcpy)((UChar *)block->accesses + access_bytes, instructions, instruction_bytes);
  block->length = length;
  block->access_count = access_count;
  block->last = &block->instructions[length - 1];
  block->first_byte = instructions->address;
  block->last_address = block->last->address;
  block->last_byte = block->last->address + block->last->length - 1;
  if (block->first_byte >> LINE_BITS == block->last_byte >> LINE_BITS)
    block->only_line = block->first_byte >> LINE_BITS;
  UChar *operations = (UChar *)(block->last + 1);
  block->operations = operations;
  for (struct instruction *each = block->instructions; each <= block->last; each++) {
    block->loads += each->loads;
    block->stores += each->stores;
    each->first_operation = block->operation_count;
    if (each->is_locked) operations[block->operation_count++] = COUNT_lockedLoads;
    if (each->operation != NO_COUNT) operations[block->operation_count++] = each->operation;
  }
  return block;
}

/* Describes at most `most` instructions from statement `first`. `*end` becomes the first one left out. */
static struct block *describe(const IRSB *in, Int first, UInt most, Int *end) {
  static struct instruction instructions[MOST_INSTRUCTIONS];
  static struct access accesses[MOST_ACCESSES];
  struct instruction *last = NULL;
  UInt length = 0, access_count = 0;
  for (*end = first; *end < in->stmts_used; ++*end) {
    const IRStmt *statement = in->stmts[*end];
    if (statement->tag == Ist_IMark) {
      struct instruction next = decode(statement->Ist.IMark.addr, statement->Ist.IMark.len);
      if (last && (length == most || last->kind != ORDINARY || must_begin_block(&next))) break;
      last = &instructions[length++];
      *last = next;
      last->first_access = access_count;
      if (last->kind == EMULATED) break;
    }
    struct memory_use memory = memory_use_of(in, statement);
    if (!memory.address || last->uses_no_memory) continue;
    tl_assert(access_count < MOST_ACCESSES);
    accesses[access_count++] = (struct access){memory.bytes - 1, memory.stores};
    last->loads |= memory.loads || last->store_also_loads;
    last->stores |= memory.stores;
  }
  /* Valgrind decodes some instructions, such as UD2, only to raise SIGILL. */
  if (*end == in->stmts_used && (in->jumpkind == Ijk_NoDecode || in->jumpkind == Ijk_SigILL)) last->kind = UNSUPPORTED;
  return new_block(instructions, length, accesses, access_count);
}

/* Writing it. Every operand must be a constant or a temporary. */

static IRExpr *word(UWord value) { return IRExpr_Const(IRConst_U64(value)); }
static IRExpr *pointer(const void *value) { return word((UWord)value); }

static IRExpr *temporary(IRExpr *value) {
  IRTemp name = newIRTemp(out->tyenv, typeOfIRExpr(out->tyenv, value));
  addStmtToIRSB(out, IRStmt_WrTmp(name, value));
  return IRExpr_RdTmp(name);
}

static IRExpr *unary(IROp operator, IRExpr *operand) { return temporary(IRExpr_Unop(operator, operand)); }
static IRExpr *binary(IROp operator, IRExpr *left, IRExpr *right) {
  return temporary(IRExpr_Binop(operator, left, right));
}

static void store(void *variable, IRExpr *value) {
  addStmtToIRSB(out, IRStmt_Store(Iend_LE, pointer(variable), value));
}

static IRDirty *call(const HChar *name, void *function, IRExpr *guard, IRExpr **arguments) {
  IRDirty *made = unsafeIRDirty_0_N(0, name, function, arguments);
  if (guard) made->guard = guard;
  addStmtToIRSB(out, IRStmt_Dirty(made));
  return made;
}

#define CALL_IF(guard, function, arguments) call(#function, function, guard, arguments)
#define CALL(function, arguments) CALL_IF(NULL, function, arguments)

/* The result of a call that is not made is 0x5555…, which lets the block run. */
static void add_budget_check(const struct block *block) {
  IRExpr *before = temporary(IRExpr_Load(Iend_LE, Ity_I64, pointer(&unchecked_units)));
  IRExpr *after = binary(Iop_Sub64, before, word(block->length));
  store(&unchecked_units, after);
  store(&unretired, pointer(block));
  IRExpr *may_not_fit = binary(Iop_CmpLT64S, after, word(miss_units_of(block)));
  IRDirty *check = CALL_IF(may_not_fit, check_budget, mkIRExprVec_1(pointer(block)));
  check->tmp = newIRTemp(out->tyenv, Ity_I64);
  IRExpr *leaves = binary(Iop_CmpEQ64, IRExpr_RdTmp(check->tmp), word(False));
  addStmtToIRSB(out, IRStmt_Exit(leaves, Ijk_InvalICache, IRConst_U64(block->first_byte), GUEST(RIP)));
}

static Bool is_constant(const IRExpr *expression, Addr value) {
  return expression->tag == Iex_Const && expression->Iex.Const.con->Ico.U64 == value;
}

static Addr target_of_conditional(const struct instruction *branch) {
  const UChar *end = (const UChar *)branch->address + branch->length;
  return (Addr)end + (branch->is_near ? *(const Int *)(end - sizeof(Int)) : (Char)end[-1]);
}

static void add_conditional(const struct block *block, IRExpr *is_taken) {
  UInt general = CONDITIONAL_VARIANTS - 1;
  UInt variant = block->operation_count ? general : VG_MIN(block->access_count, general);
  CALL(retire_conditional[variant], mkIRExprVec_2(pointer(block), is_taken));
  if (!records_branches) return;
  IRExpr *target = word(target_of_conditional(block->last));
  CALL_IF(binary(Iop_CmpNE64, is_taken, word(0)), record_branch, mkIRExprVec_2(pointer(block), target));
}

/* Adds the call that must precede an exit from the middle of an instruction. Returns whether it retires the block. */
static Bool add_before_exit(const struct block *block, const struct instruction *instruction, const IRStmt *exit,
                            Bool has_accessed) {
  IRExpr *guard = exit->Ist.Exit.guard;
  Addr target = exit->Ist.Exit.dst->Ico.U64;
  if (instruction->kind == CONDITIONAL) {
    IRExpr *is_taken = unary(Iop_1Uto64, guard);
    if (instruction->is_negated) is_taken = binary(Iop_Xor64, is_taken, word(1));
    add_conditional(block, is_taken);
    return True;
  }
  if (instruction->kind == REPEATED)
    CALL_IF(guard, retire_turn,
            mkIRExprVec_3(pointer(block), word(has_accessed), word(target != instruction->address)));
  /* A locked instruction starts again if another process has intervened. Other exits go through `on_leave_code`. */
  else if (exit->Ist.Exit.jk == Ijk_Boring) CALL_IF(guard, retire_before, mkIRExprVec_1(word(target)));
  return False;
}

static void add_retirement(const struct block *block) {
  const struct instruction *last = block->last;
  IRExpr *self = pointer(block);
  switch (last->kind) {
  /* Valgrind knew the outcome, and has left no exit. */
  case CONDITIONAL: add_conditional(block, word(!is_constant(out->next, last->address + last->length))); break;
  case JUMP ... INDIRECT_CALL:
    CALL(retire_branch, mkIRExprVec_2(self, out->next));
    if (records_branches) CALL(record_branch, mkIRExprVec_2(self, out->next));
    break;
  case REPEATED:
    CALL(retire_turn, mkIRExprVec_3(self, word(True), word(!is_constant(out->next, last->address))));
    break;
  default: CALL(retire, mkIRExprVec_1(self));
  }
}

/*
 * Valgrind loads a scalar into a vector register by clearing the register and then writing a part of it. The host
 * stalls when it reads both writes back at once, so make the second one write the whole register too.
 */
static IRStmt *widened(IRStmt *statement, Int *cleared) {
  if (statement->tag == Ist_IMark) *cleared = NO_REGISTER;
  if (statement->tag != Ist_Put) return statement;
  IRExpr *data = statement->Ist.Put.data;
  IRType type = typeOfIRExpr(out->tyenv, data);
  Int offset = statement->Ist.Put.offset;
  Bool fills = offset == *cleared && (type == Ity_I32 || type == Ity_I64);
  Bool clears = type == Ity_V128 && data->tag == Iex_Const && data->Iex.Const.con->Ico.V128 == 0;
  *cleared = clears ? offset : NO_REGISTER;
  return fills ? IRStmt_Put(offset, unary(type == Ity_I32 ? Iop_32UtoV128 : Iop_64UtoV128, data)) : statement;
}

static void add_instructions(const struct block *block, const IRSB *in, Int first, Int end) {
  const struct instruction *instruction = block->instructions - 1;
  UInt access_count = 0;
  Bool is_retired = False;
  Int cleared = NO_REGISTER;
  for (Int index = first; index < end; index++) {
    IRStmt *statement = in->stmts[index];
    if (statement->tag == Ist_IMark) instruction++;
    if (statement->tag == Ist_Exit) is_retired |= add_before_exit(block, instruction, statement, access_count > 0);
    struct memory_use memory = memory_use_of(in, statement);
    if (memory.address && !instruction->uses_no_memory)
      store(&access_addresses[access_count++],
            memory.guard ? temporary(IRExpr_ITE(memory.guard, memory.address, word(0))) : memory.address);
    addStmtToIRSB(out, widened(statement, &cleared));
  }
  if (!is_retired) add_retirement(block);
}

/* Ends the translation before the instruction at `next`. Leaving by Ijk_InvalICache reaches Valgrind's scheduler. */
static void end_early(const struct block *block, Addr next) {
  out->next = word(next);
  out->jumpkind = block->last->kind == EMULATED ? Ijk_InvalICache : Ijk_Boring;
}

IRSB *instrument(VgCallbackClosure *closure, IRSB *in, const VexGuestLayout *layout, const VexGuestExtents *extents,
                 const VexArchInfo *host, IRType guest_word, IRType host_word) {
  out = deepCopyIRSBExceptStmts(in);
  /* What precedes the first instruction is Valgrind's check for changed code. */
  Int first = 0, end;
  while (in->stmts[first]->tag != Ist_IMark) addStmtToIRSB(out, in->stmts[first++]);

  struct block *whole = describe(in, first, MOST_INSTRUCTIONS, &end);
  if (end < in->stmts_used) end_early(whole, in->stmts[end]->Ist.IMark.addr);
  if (!blocks) blocks = VG_(HT_construct)("blocks");
  Bool is_split = closure->nraddr != untagged(closure->nraddr);
  for (UInt left = is_split ? whole->length : 1; left > 0; left--, first = end) {
    struct block *block = is_split ? describe(in, first, 1, &end) : whole;
    block->key = closure->nraddr;
    VG_(HT_add_node)(blocks, block);
    add_budget_check(block);
    add_instructions(block, in, first, end);
  }
  if (is_split) VG_(free)(whole);
  return out;
}
