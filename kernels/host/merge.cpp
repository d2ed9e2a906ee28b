// The cpu backend's entry points for `direct`.
#include "merge.hpp"

#include <new>

// The number of pairs whose indices sum to less than `bound`.
EXPORT i64 count_pairs_below(const i64* a, i64 a_count, const i64* b, i64 b_count, i64 bound) {
    i64 pairs = 0;
    for (i64 i = 0, end = b_count; i < a_count; ++i) pairs += end = lower_bound_before(b, end, bound - a[i]);
    return pairs;
}

// Returns the number of terms written, or -1 if memory ran out.
EXPORT i64 merge_pairs(i64* indices, u64* values, i64 limbs, const i64* a_indices, const u64* a_values, i64 a_count,
                       i64 a_limbs, const i64* b_indices, const u64* b_values, i64 b_count, i64 b_limbs,
                       const i64* bounds, i64 pieces) {
    try {
        return merge_pieces(indices, values, limbs, {a_indices, a_values, a_count, a_limbs},
                            {b_indices, b_values, b_count, b_limbs}, bounds, pieces);
    } catch (const std::bad_alloc&) {
        return -1;
    }
}
