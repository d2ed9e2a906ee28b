// Listing the pairs of terms whose indices sum into a window. Term i of `a` pairs with terms
// firsts[i] to firsts[i] + counts[i] - 1 of `b`. Pairs are numbered in that order; `ends` holds
// the running totals of `counts`.
#include "wide.cuh"

// A thread owns a term of `a`. Its later terms have earlier partners, and usually near ones.
KERNEL(pair_ranges, i64* firsts, i64* counts, const i64* a, const i64* b, i64 b_count, i64 low, i64 high) {
    i64 first = b_count, end = b_count;
    FOR_EACH(i) {
        first = lower_bound_before(b, first, low - a[i]);
        end = lower_bound_before(b, end, high - a[i]);
        firsts[i] = first;
        counts[i] = end - first;
    }
}

struct Pair {
    i64 i, j;
};

DEVICE Pair pair_at(const i64* firsts, const i64* ends, i64 a_count, i64 number) {
    const i64 i = lower_bound(ends, 0, a_count, number + 1);
    return {i, firsts[i] + number - (i ? ends[i - 1] : 0)};
}

// A thread owns `step` consecutive pairs, and writes the index sum of a pseudo-random one of them.
KERNEL(sum_pair_indices, i64* sums, const i64* a, const i64* b, const i64* firsts, const i64* ends, i64 a_count,
       i64 step) {
    FOR_EACH(item) {
        const Pair pair = pair_at(firsts, ends, a_count, item * step + multiply_high(mix(item), step));
        sums[item] = a[pair.i] + b[pair.j];
    }
}

// A thread owns a pair.
KERNEL(multiply_integer_pairs, u64* products, i64 limbs, const u64* a, i64 a_limbs, const u64* b, i64 b_limbs,
       const i64* firsts, const i64* ends, i64 a_count) {
    FOR_EACH(item) {
        const Pair pair = pair_at(firsts, ends, a_count, item);
        u64* product = products + item * limbs;
        for (i64 j = 0; j < limbs; ++j) product[j] = 0;
        multiply_add(product, limbs, a + pair.i * a_limbs, a_limbs, b + pair.j * b_limbs, b_limbs);
    }
}

// A thread owns a pair.
KERNEL(multiply_float_pairs, double* products, const double* a, const double* b, const i64* firsts, const i64* ends,
       i64 a_count) {
    FOR_EACH(item) {
        const Pair pair = pair_at(firsts, ends, a_count, item);
        products[item] = a[pair.i] * b[pair.j];
    }
}

// A thread owns a term of `a`, and multiplies it by the sum of its partners, from b's running totals.
KERNEL(sum_float_band, double* sums, const double* a, const double* totals, const i64* firsts, const i64* counts) {
    FOR_EACH(i) {
        const i64 first = firsts[i], end = first + counts[i];
        sums[i] = a[i] * ((end ? totals[end - 1] : 0) - (first ? totals[first - 1] : 0));
    }
}
