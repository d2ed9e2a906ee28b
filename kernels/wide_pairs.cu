// The products of pairs of wide integers, a column of the long multiplication to a thread.
#include "partners.cuh"
#include "words.cuh"

// A sum of words and of their products.
struct Column {
    u64 low, middle, high;

    // Adds x + above * 2^64.
    METHOD void add(u64 x, u64 above = 0) {
        u64 carry = 0;
        low = add_with_carry(low, x, carry);
        middle = add_with_carry(middle, above, carry);
        high += carry;
    }
};

// Returns column k of the long multiplication a * b: the sum of all that has the weight 2^(64 k), before any carry.
DEVICE Column column_of(const u64* a, i64 a_limbs, const u64* b, i64 b_limbs, i64 k) {
    Column sum = {};
    for (i64 i = greater(0ll, k - b_limbs + 1); i <= lesser(k, a_limbs - 1); ++i) {
        u64 high;
        const u64 low = multiply_wide(a[i], b[k - i], high);
        sum.add(low, high);
    }
    // Read as unsigned, a negative number is too large by 2^64 to the power of its limbs.
    if (k >= a_limbs && sign_mask(a, a_limbs)) {
        sum.add(~limb(b, b_limbs, k - a_limbs));
        sum.add(k == a_limbs);
    }
    if (k >= b_limbs && sign_mask(b, b_limbs)) {
        sum.add(k - b_limbs < a_limbs ? ~a[k - b_limbs] : ~0ull);
        sum.add(k == b_limbs);
    }
    return sum;
}

// Writes the sum of the indices and the product of the values of each pair of terms. A thread block owns a stripe of
// pairs. A thread adds its column to the product, and forwards the carries that its own additions cause, so the total
// is right once all have finished, in whatever order.
TILE_KERNEL(multiply_wide_pairs, Out<i64> sums, Out<u64> products, Terms a, Terms b, Partners partners) {
    REQUIRE(sums.covers(products.count) && a.covers() && b.covers() && partners.covers(a.indices.count));
    BLOCK_SHARED Pair pairs[256];
    const i64 limbs = products.words;
    FOR_EACH_TILE(stripe) {
        const Range range = stripe_range(stripe, products.count, limbs);
        FOR_THREADS(item, range.begin, range.end) {
            const Pair pair = partners.pair(item, a.indices.count, b.indices.count);
            pairs[item - range.begin] = pair;
            sums[item] = a.indices[pair.i] + b.indices[pair.j];
        }
        for_words(range, limbs, [&](i64 item, i64 k) INLINED { products.row(item)[k] = 0; });
        block_sync();
        for_words(range, limbs, [&](i64 item, i64 k) INLINED {
            const Pair pair = pairs[item - range.begin];
            Column sum = column_of(a.values.row(pair.i), a.values.words, b.values.row(pair.j), b.values.words, k);
            for (; k < limbs && (sum.low | sum.middle | sum.high); ++k) {
                const bool carry = add_within_grain(products.row(item) + k, sum.low) + sum.low < sum.low;
                sum = {sum.middle, sum.high, 0};
                sum.add(carry);
            }
        });
        block_sync();  // the next stripe writes `pairs` again
    }
}
