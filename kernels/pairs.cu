// Listing the pairs of terms whose indices sum into a window.
#include "partners.cuh"
#include "wide.cuh"

// A thread owns a term of `a`. Its later terms have earlier partners, and usually near ones.
KERNEL(pair_ranges, Out<i64> firsts, Out<i64> counts, In<i64> a, In<i64> b, Range window) {
    i64 first = b.count, end = b.count;
    FOR_EACH(i) {
        first = lower_bound_before(b.data, first, window.begin - a[i]);
        end = lower_bound_before(b.data, end, window.end - a[i]);
        firsts[i] = first;
        counts[i] = end - first;
    }
}

// A thread owns `step` consecutive pairs, and writes the index sum of a pseudo-random one of them.
KERNEL(sum_pair_indices, Out<i64> sums, In<i64> a, In<i64> b, Partners partners, i64 step) {
    FOR_EACH(item) {
        const Pair pair = partners.pair(item * step + multiply_high(mix(item), step));
        sums[item] = a[pair.i] + b[pair.j];
    }
}

// A thread owns a pair.
KERNEL(multiply_integer_pairs, Out<u64> products, In<u64> a, In<u64> b, Partners partners) {
    FOR_EACH(item) {
        const Pair pair = partners.pair(item);
        u64* product = products.row(item);
        for (i64 j = 0; j < products.words; ++j) product[j] = 0;
        multiply_add(product, products.words, a.row(pair.i), a.words, b.row(pair.j), b.words);
    }
}

// A thread owns a pair.
KERNEL(multiply_float_pairs, Out<double> products, In<double> a, In<double> b, Partners partners) {
    FOR_EACH(item) {
        const Pair pair = partners.pair(item);
        products[item] = a[pair.i] * b[pair.j];
    }
}

// A thread owns a term of `a`, and multiplies it by the sum of its partners, from b's running totals.
KERNEL(sum_float_band, Out<double> sums, In<double> a, In<double> totals, Partners partners) {
    FOR_EACH(i) {
        const i64 first = partners.firsts[i], end = first + partners.count(i);
        sums[i] = a[i] * ((end ? totals[end - 1] : 0) - (first ? totals[first - 1] : 0));
    }
}
