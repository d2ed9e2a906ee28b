// Folding one term modulo a prime, which means adding it to its cell of a hash table.
#pragma once
#include "tables.cuh"

constexpr i64 FOLD_AHEAD = 16;  // terms by which the host's prefetches lead

// Adds a term to its cell. For the index q p + r, that adds the value to V[r] and (q - centre) times the value to W[r];
// or it subtracts them, if `flip` is all ones. Other threads of the grain may add to the same cell.
DEVICE void fold_value(u64* cell, i64 v_limbs, i64 w_limbs, const u64* value, i64 limbs, u64 quotient, u64 centre,
                       u64 flip) {
    const u64 below = quotient < centre ? ~0ull : 0;
    const u64 distance = (quotient - centre + below) ^ below;
    accumulate_multiple(cell, v_limbs, value, limbs, 1, flip);
    accumulate_multiple(cell + v_limbs, w_limbs, value, limbs, distance, flip ^ below);
}
