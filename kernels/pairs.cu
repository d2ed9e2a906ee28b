// Listing the pairs of terms whose indices sum into a window.
#include "partners.cuh"
#include "wide.cuh"

// Writes for each term of `a` the first and the number of the terms of `b` with which its index sums into the window. A
// thread owns a term of `a`. Its later terms have earlier partners, and usually near ones.
KERNEL(pair_ranges, Out<i64> firsts, Out<i64> counts, In<i64> a, In<i64> b, Range window) {
    REQUIRE(firsts.covers(items) && counts.covers(items) && a.covers(items) && b.words == 1);
    i64 first = b.count, end = b.count;
    FOR_EACH(i) {
        first = lower_bound_before(b.data, first, window.begin - a[i]);
        end = lower_bound_before(b.data, end, window.end - a[i]);
        firsts[i] = first;
        counts[i] = end - first;
    }
}

// Samples the index sums of the pairs. A thread owns `step` consecutive pairs, and writes the sum of a pseudo-random
// one of them.
KERNEL(sum_pair_indices, Out<i64> sums, In<i64> a, In<i64> b, Partners partners, i64 step) {
    REQUIRE(sums.covers(items) && a.words == 1 && b.words == 1 && partners.covers(a.count));
    FOR_EACH(item) {
        const Pair pair = partners.pair(item * step + multiply_high(mix(item), step), a.count, b.count);
        sums[item] = a[pair.i] + b[pair.j];
    }
}

// Writes the sum of the indices and the product of the values of each pair of integer terms. A thread owns a pair.
KERNEL(multiply_integer_pairs, Out<i64> sums, Out<u64> products, Terms a, Terms b, Partners partners) {
    REQUIRE(sums.covers(items) && products.count >= items && a.covers() && b.covers() &&
            partners.covers(a.indices.count));
    FOR_EACH(item) {
        const Pair pair = partners.pair(item, a.indices.count, b.indices.count);
        sums[item] = a.indices[pair.i] + b.indices[pair.j];
        u64* product = products.row(item);
        for (i64 j = 0; j < products.words; ++j) {
            product[j] = 0;
        }
        multiply_add(product, products.words, a.values.row(pair.i), a.values.words, b.values.row(pair.j),
                     b.values.words);
    }
}
