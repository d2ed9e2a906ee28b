// Powers of a short polynomial. As A P' = n A' P for P = A^n, with j running over the indices of A,
//
//     k a[0] p[k] = the sum over 0 < j <= k of ((n + 1) j - k) a[j] p[k - j].
#include "wide.cuh"

// Divides `x` in place by a positive divisor that is known to divide it. The division by the odd part goes from the
// lowest word up.
DEVICE void divide_exactly(u64* x, i64 limbs, u64 divisor) {
    const int twos = trailing_zeros(divisor);
    const u64 odd = divisor >> twos;
    const u64 inverse = invert_odd(odd);
    u64 owed = 0;
    for (i64 j = 0; j < limbs; ++j) {
        const u64 word = x[j] >> twos | limb(x, limbs, j + 1) << 1 << (63 - twos);
        x[j] = (word - owed) * inverse;
        owed = multiply_high(x[j], odd) + (word < owed);
    }
}

// Fills the rows of `power` in a range, which are zero, from those before. The base has one-word values
// and begins at index 0. The factors of a row sum to less than 2^62 in magnitude, and each row has a word
// to spare. One thread does it all, and works only on as many words as the rows so far have needed.
KERNEL(continue_power, Out<u64> power, Terms base, i64 n, Range rows) {
    REQUIRE(base.covers(1) && base.values.words == 1 && power.words > 0 && rows.begin > 0 && rows.begin <= rows.end &&
            rows.end <= power.count);
    const i64 lead = base.values[0];
    const i64 limbs = power.words;
    const i64 degree = base.indices[base.indices.count - 1];
    // The fewest words that hold row k, which is known to fit in `used`.
    const auto width = [&](i64 k, i64 used) {
        const u64* x = power.row(k);
        while (used > 1 && x[used - 1] == sign_mask(x, used - 1)) {
            --used;
        }
        return used;
    };
    FOR_EACH(item) {
        i64 used = 2;
        for (i64 k = greater(rows.begin - degree, 0ll); k < rows.begin; ++k) {
            used = greater(used, width(k, limbs) + 1);
        }
        for (i64 k = rows.begin; k < rows.end; ++k) {
            u64* __restrict__ sum = power.row(k);
            used = lesser(used, limbs);
            for (i64 t = 1; t < base.indices.count && base.indices[t] <= k; ++t) {
                const i64 j = base.indices[t];
                const i64 factor = ((n + 1) * j - k) * (i64)base.values[t] * (lead < 0 ? -1 : 1);
                const u64* __restrict__ x = power.at(k - j);
                // A negative factor's magnitude multiplies -x, which is ~x + 1.
                const u64 flip = factor >> 63;
                const u64 size = factor < 0 ? -factor : factor;
                u64 carry = size & flip;
                for (i64 i = 0; i < used; ++i) {
                    const u64 term = multiply_with_carry(x[i] ^ flip, size, carry);
                    sum[i] += term;
                    carry += sum[i] < term;
                }
            }
            divide_exactly(sum, used, k * (lead < 0 ? -lead : lead));
            for (i64 i = used; i < limbs; ++i) {
                sum[i] = sign_mask(sum, used);
            }
            used = greater(used, width(k, used) + 1);
        }
    }
}
