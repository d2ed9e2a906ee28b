// The products of pairs of floats.
#include "partners.cuh"

// Writes the sum of the indices and the product of the values of each pair of real terms. A thread owns a pair.
KERNEL(multiply_float_pairs, Out<i64> sums, Out<double> products, TermsOf<double> a, TermsOf<double> b,
       Partners partners) {
    REQUIRE(sums.covers(items) && products.covers(items) && a.covers() && b.covers() &&
            partners.covers(a.indices.count));
    FOR_EACH(item) {
        const Pair pair = partners.pair(item, a.indices.count, b.indices.count);
        sums[item] = a.indices[pair.i] + b.indices[pair.j];
        products[item] = a.values[pair.i] * b.values[pair.j];
    }
}

// Writes to `sums` each value of `a` times the sum of its partners in b, whose running totals are `totals`. A thread
// owns a term of `a`.
KERNEL(sum_float_band, Out<double> sums, In<double> a, In<double> totals, Partners partners) {
    REQUIRE(sums.covers(items) && a.covers(items) && totals.words == 1 && partners.covers(items));
    FOR_EACH(i) {
        REQUIRE(partners.lie_below(i, totals.count));
        const i64 first = partners.firsts[i];
        const i64 end = first + partners.count(i);
        sums[i] = a[i] * ((end ? totals[end - 1] : 0) - (first ? totals[first - 1] : 0));
    }
}
