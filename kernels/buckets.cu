// Bounding the entries of a product by bucket, and finding the pairs of some buckets.
#include "launch.cuh"

// Writes to `bounds` a whole number above each real or complex magnitude times `scale`. The margin covers the roundings
// here, and one of the value itself. A thread owns a value.
KERNEL(bound_magnitudes, Out<u64> bounds, In<double> values, double scale) {
    REQUIRE(bounds.covers(items) && values.count >= items && values.words > 0);
    FOR_EACH(i) {
        const double* x = values.row(i);
        const double size = values.words == 1 ? fabs(x[0] * scale) : hypot(x[0] * scale, x[1] * scale);
        bounds[i] = (u64)(i64)(size * (1 + 0x1p-40)) + 1;
    }
}

// Finds the pairs of terms that fall into each of the `buckets`. `a` and `b` hold residues modulo `prime`, those of `b`
// in order. A thread owns a bucket and a term of `a`. It writes which term that is, and the run of `b` that pairs with
// it in that bucket.
KERNEL(bucket_ranges, Out<i64> owners, Out<i64> firsts, Out<i64> counts, In<i64> buckets, In<i64> a, In<i64> b,
       i64 prime) {
    REQUIRE(owners.covers(items) && firsts.covers(items) && counts.covers(items));
    REQUIRE(buckets.words == 1 && a.words == 1 && b.words == 1 && items <= buckets.count * a.count);
    FOR_EACH(item) {
        const i64 owner = item % a.count;
        const i64 difference = buckets[item / a.count] - a[owner];
        const i64 residue = difference < 0 ? difference + prime : difference;
        const i64 end = lower_bound(b.data, 0, b.count, residue + 1);
        const i64 first = lower_bound_before(b.data, end, residue);
        owners[item] = owner;
        firsts[item] = first;
        counts[item] = end - first;
    }
}
