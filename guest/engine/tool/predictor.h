/*
 * The branch predictor. Each `mispredicts_` function learns a branch's outcome, and returns whether it had predicted
 * another. Direct jumps and calls are always predicted.
 */
#pragma once
#include "engine.h"

enum { DIRECTION_HISTORY = (1 << 12) - 1, TARGET_HISTORY = (1 << 4) - 1 };

/* gshare: the branch's address and the latest outcomes select a counter from -2 to 1, which predicts taken from 0. */
ALWAYS_INLINE Bool mispredicts_direction(struct predictor *predictor, Addr branch, Bool is_taken) {
  Char *counter = &predictor->directions[(branch ^ (predictor->history & DIRECTION_HISTORY) << 2) % DIRECTION_ENTRIES];
  Char before = *counter;
  Bool is_wrong = (before >= 0) != is_taken;
  predictor->history = predictor->history << 1 | is_taken;
  *counter = is_taken ? before + (before < 1) : before - (before > -2);
  return is_wrong;
}

/* An indirect branch is predicted to go where it last went after the same few conditional branches. */
ALWAYS_INLINE Bool mispredicts_target(struct predictor *predictor, Addr branch, Addr target) {
  Addr *predicted = &predictor->targets[(branch ^ (predictor->history & TARGET_HISTORY) << 6) % TARGET_ENTRIES];
  Bool is_wrong = *predicted != target;
  *predicted = target;
  return is_wrong;
}

/* The stack of return addresses is circular, so deeper calls overwrite the oldest. */
ALWAYS_INLINE void push_return(struct predictor *predictor, Addr address) {
  predictor->returns[++predictor->return_depth % RETURN_ENTRIES] = address;
}

ALWAYS_INLINE Bool mispredicts_return(struct predictor *predictor, Addr target) {
  return predictor->returns[predictor->return_depth-- % RETURN_ENTRIES] != target;
}
