// Folding a term modulo a prime.
#pragma once
#include "tables.cuh"

constexpr i64 FOLD_AHEAD = 16;  // terms by which the host's prefetches lead

// With x = q p + r, adds the value to V[r] and q - centre times the value to W[r], or subtracts them
// where `flip` is all ones. Other threads of the grain may add to the same cell.
DEVICE void fold_value(u64* cell, i64 v_limbs, i64 w_limbs, const u64* value, i64 limbs, u64 quotient, u64 centre, u64 flip) {
    const u64 below = quotient < centre ? ~0ull : 0, distance = (quotient - centre + below) ^ below;
    accumulate_multiple(cell, v_limbs, value, limbs, 1, flip);
    accumulate_multiple(cell + v_limbs, w_limbs, value, limbs, distance, flip ^ below);
}
