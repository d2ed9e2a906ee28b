// Wide integers: `limbs` words, least significant first, in two's complement. Arithmetic wraps at
// the width of its target. Nothing here needs a local array, so any width runs from registers.
#pragma once
#include "launch.cuh"

// Beyond this width, work that is quadratic in it looks out for Ctrl-C.
constexpr i64 LONG_LIMBS = 64;

// Some of the words of each row, which hold one integer.
struct Limbs {
    i64 offset, count;
    FIELDS(offset, count)
};

// Returns all ones if the integer is negative, and else zero.
DEVICE u64 sign_mask(const u64* x, i64 limbs) { return (u64)((i64)x[limbs - 1] >> 63); }

// Returns word j of the integer, extended by its sign beyond its width.
DEVICE u64 limb(const u64* x, i64 limbs, i64 j) { return j < limbs ? x[j] : sign_mask(x, limbs); }

// Returns the low word of x >> bit.
DEVICE u64 bits_from(const u64* x, i64 limbs, i64 bit) {
    const i64 j = bit >> 6, shift = bit & 63;
    return limb(x, limbs, j) >> shift | limb(x, limbs, j + 1) << 1 << (63 - shift);
}

DEVICE void copy_words(u64* target, const u64* source, i64 words) {
    for (i64 j = 0; j < words; ++j) {
        target[j] = source[j];
    }
}

// Runs `body(limbs)`, with a constant for the common widths so that limb loops unroll.
// A GPU waits for memory either way, and compiles each copy in the user's time, so it gets fewer.
#define WITH_LIMBS(body)                       \
    if (limbs == 1)                            \
        body(1);                               \
    else if (BLOCK_THREADS == 1 && limbs == 2) \
        body(2);                               \
    else                                       \
        body(limbs)

DEVICE bool is_zero(const u64* x, i64 limbs) {
    u64 any = 0;
    for (i64 j = 0; j < limbs; ++j) {
        any |= x[j];
    }
    return any == 0;
}

// Returns the sign of x - y: -1, 0 or 1.
DEVICE int compare(const u64* x, const u64* y, i64 limbs) {
    i64 j = limbs - 1;
    if (x[j] != y[j]) return (i64)x[j] < (i64)y[j] ? -1 : 1;
    while (--j >= 0) {
        if (x[j] != y[j]) return x[j] < y[j] ? -1 : 1;
    }
    return 0;
}

// Returns the low word of a + b + carry, and leaves the carry out in `carry`.
DEVICE u64 add_with_carry(u64 a, u64 b, u64& carry) {
    const u64 partial = a + b, sum = partial + carry;
    carry = (u64)(partial < a) + (sum < partial);
    return sum;
}

// Returns the low word of x * factor + carry, and leaves the high word in `carry`.
DEVICE u64 multiply_with_carry(u64 x, u64 factor, u64& carry) {
    u64 high;
    const u64 low = multiply_wide(x, factor, high) + carry;
    carry = high + (low < carry);
    return low;
}

// Returns x * factor mod m, for m < 2^63 and any word x, given ratio = floor(factor * 2^64 / m).
DEVICE u64 multiply_by_constant(u64 x, u64 factor, u64 ratio, u64 m) {
    const u64 remainder = x * factor - multiply_high(x, ratio) * m;
    return lesser(remainder, remainder - m);
}

// Adds x * factor to `sum`, or subtracts it if `flip` is all ones.
DEVICE void add_multiple(u64* sum, i64 limbs, const u64* x, i64 x_limbs, u64 factor, u64 flip = 0) {
    u64 product_carry = 0, carry = flip & 1;
    for (i64 j = 0; j < limbs; ++j) {
        const u64 term = multiply_with_carry(limb(x, x_limbs, j), factor, product_carry);
        sum[j] = add_with_carry(sum[j], term ^ flip, carry);
    }
}

// Does what `add_multiple` does, to a sum that other items of the grain add to. Each thread forwards the carries that
// its own additions cause, so the total is right once all have finished, in whatever order.
DEVICE void accumulate_multiple(u64* sum, i64 limbs, const u64* x, i64 x_limbs, u64 factor, u64 flip) {
    u64 product_carry = 0, carry = flip & 1;
    for (i64 j = 0; j < limbs; ++j) {
        u64 term = multiply_with_carry(limb(x, x_limbs, j), factor, product_carry);
        term = add_with_carry(term ^ flip, 0, carry);
        carry += add_within_grain(sum + j, term) + term < term;
    }
}

// Adds x * 2^bit to `sum`.
DEVICE void add_shifted(u64* sum, i64 limbs, i64 x, i64 bit) {
    const i64 first = bit >> 6, shift = bit & 63;
    u64 term = (u64)x << shift;
    u64 next = (u64)(x >> 1 >> (63 - shift));
    u64 carry = 0;
    for (i64 j = limbs <= 2 ? 0 : first; j < limbs; ++j) {  // a constant start lets a short loop unroll
        if (j < first) continue;
        sum[j] = add_with_carry(sum[j], term, carry);
        term = next;
        next = (u64)(x >> 63);
    }
}

// Adds a * b to `sum`, by schoolbook multiplication. All three are signed, and may differ in width.
DEVICE void multiply_add(u64* sum, i64 limbs, const u64* a, i64 a_limbs, const u64* b, i64 b_limbs) {
    if (limbs == 1) {
        sum[0] += a[0] * b[0];
    } else if (limbs == 2 && a_limbs == 1 && b_limbs == 1) {
        u64 high;
        const u64 low = multiply_wide(a[0], b[0], high);
        high -= (sign_mask(a, 1) & b[0]) + (sign_mask(b, 1) & a[0]);
        const u64 total = sum[0] + low;
        sum[0] = total;
        sum[1] += high + (total < low);
    } else {
        // As unsigned numbers. A row's carry out waits in `pending` for the next row.
        u64 pending = 0;
        for (i64 i = 0; i < lesser(a_limbs, limbs); ++i) {
            if (limbs > LONG_LIMBS && i % 64 == 0 && is_abandoned()) return;
            u64 carry = 0;
            for (i64 j = 0; j < lesser(b_limbs, limbs - i); ++j) {
                const u64 term = multiply_with_carry(b[j], a[i], carry);
                const u64 total = sum[i + j] + term;
                sum[i + j] = total;
                carry += total < term;
            }
            if (i + b_limbs < limbs) sum[i + b_limbs] = add_with_carry(sum[i + b_limbs], carry, pending);
        }
        for (i64 j = a_limbs + b_limbs; j < limbs; ++j) {
            sum[j] = add_with_carry(sum[j], 0, pending);
        }
        // Read so, a negative number is too large by 2^64 to the power of its limbs.
        if (sign_mask(a, a_limbs)) add_multiple(sum + lesser(a_limbs, limbs), limbs - a_limbs, b, b_limbs, 1, ~0ull);
        if (sign_mask(b, b_limbs)) {
            u64 carry = 1;
            for (i64 j = 0; j < limbs - b_limbs; ++j) {
                sum[b_limbs + j] = add_with_carry(sum[b_limbs + j], j < a_limbs ? ~a[j] : ~0ull, carry);
            }
        }
    }
}

// A view of |x|, which is read limb by limb and never stored.
struct Magnitude {
    const u64* x;
    u64 sign;
    i64 lowest, highest;  // the limbs of |x| outside these are zero
};

// Returns word j of |x|.
DEVICE u64 limb(const Magnitude& m, i64 j) {
    return j < m.lowest || j > m.highest ? 0 : (m.x[j] ^ m.sign) + (j == m.lowest ? m.sign & 1 : 0);
}

// Returns a view of the absolute value of an integer.
DEVICE Magnitude magnitude(const u64* x, i64 limbs) {
    Magnitude m = {x, sign_mask(x, limbs), 0, limbs - 1};
    while (m.lowest < m.highest && x[m.lowest] == 0) {
        ++m.lowest;
    }
    while (m.highest > m.lowest && x[m.highest] == m.sign) {
        --m.highest;
    }
    return m;
}

// Returns the number of bits of |x|, which is 0 for zero.
DEVICE i64 bit_length(const Magnitude& m) {
    const u64 top = limb(m, m.highest);
    return top ? 64 * m.highest + 64 - leading_zeros(top) : 0;
}

// Returns |x| * 2^exponent as a double, rounded to nearest unless it is subnormal. It may be infinite.
DEVICE double scaled(const Magnitude& m, i64 exponent) {
    const u64 top = limb(m, m.highest);
    const u64 next = limb(m, m.highest - 1);
    if (top == 0) return 0;
    const int shift = leading_zeros(top);
    const bool sticky = next << shift != 0 || m.lowest < m.highest - 1;
    const u64 leading = top << shift | next >> 1 >> (63 - shift) | sticky;
    const i64 power = 64 * m.highest - shift + exponent;
    return ldexp((double)leading, (int)greater(lesser(power, 4096ll), -4096ll));
}
