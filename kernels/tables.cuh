// Hash tables. Table t has one bucket for each residue of its prime; all tables share one array of
// cells. A cell is V, `v_limbs` words, then W, `w_limbs` words. Row t of `layout` holds the prime,
// floor((2^64 - 1) / prime), and the number of the table's first cell.
#pragma once
#include "wide.cuh"

struct Table {
    u64 prime, reciprocal, first;
};

DEVICE Table table_at(const u64* layout, i64 t) { return {layout[3 * t], layout[3 * t + 1], layout[3 * t + 2]}; }

struct Division {
    u64 quotient, remainder;
};

// For an index below 2^63 the estimated quotient is at most one too small.
DEVICE Division divide(u64 index, u64 divisor, u64 reciprocal) {
    const u64 quotient = multiply_high(index, reciprocal), remainder = index - quotient * divisor;
    const bool low = remainder >= divisor;
    return {quotient + low, low ? remainder - divisor : remainder};
}

DEVICE Division divide(u64 index, const Table& table) { return divide(index, table.prime, table.reciprocal); }

// Runs `body(v_limbs, w_limbs)`, with constants for the common widths so that limb loops unroll.
#define WITH_CELL_WIDTHS(body)                          \
    if (v_limbs == 1 && w_limbs == 1) body(1, 1);       \
    else if (v_limbs == 1 && w_limbs == 2) body(1, 2);  \
    else if (v_limbs == 1 && w_limbs == 0) body(1, 0);  \
    else if (v_limbs == 2 && w_limbs == 0) body(2, 0);  \
    else body(v_limbs, w_limbs)
