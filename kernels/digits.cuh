// Integers as digits in floats, each `bits` bits above the last.
#pragma once
#include "planes.cuh"
#include "tables.cuh"

// The planes of the digits of V, then of W.
template <class Number>
struct DigitsOf {
    PlanesOf<Number> planes;
    i64 bits, v_digits, w_digits;
    FIELDS(planes, bits, v_digits, w_digits)

    METHOD bool is_valid() const { return bits > 0 && bits <= 62 && v_digits > 0 && w_digits >= 0; }
    // Whether there is a plane for each digit of so many parts; or one for V and one for W, if the digit is an axis.
    METHOD bool covers(i64 parts) const { return is_valid() && planes.covers((v_digits + w_digits) * parts); }
    METHOD bool covers_wide(i64 parts) const { return is_valid() && planes.covers((1 + (w_digits > 0)) * parts); }
};

// The digit of `bits` bits at position `bit`, in [-2^(bits-1), 2^(bits-1)]. A digit that reads as
// negative has borrowed from the next, which finds that in the bit below its own.
DEVICE double signed_digit(const u64* x, i64 limbs, i64 bit, i64 bits) {
    const u64 window = bit ? bits_from(x, limbs, bit - 1) : x[0] << 1;
    return (double)(((i64)(window << (63 - bits)) >> (64 - bits)) + (i64)(window & 1));
}

// The last digit of an integer is all that is left of it.
constexpr i64 LAST_DIGIT_BITS = 62;

// Rounds |x| < 2^51 to nearest; unlike a cast, it is defined for any other x too. `doubt` keeps the
// greatest distance from an integer, where a value too large to show one counts as far.
DEVICE i64 nearest(double x, double& doubt) {
    const double shifted = x + 0x1.8p52;
    doubt = greater(doubt, fabs(x - (shifted - 0x1.8p52)) + fabs(x) * 0x1p-52);
    return (i64)(to_bits(shifted) - to_bits(0x1.8p52));
}
constexpr double MOST_DOUBT = 0.375;

// Adds an integer to `sum` digit by digit, from the lowest, and touches each word once.
struct DigitAdder {
    u64* sum;
    i64 limbs, bits;
    i64 word = 0, shift = 0;  // where the next digit belongs
    u64 low = 0, high = 0;    // what is still to be added from that word on, as a signed number

    METHOD void add(i64 digit) {
        if (limbs <= 2) return add_shifted(sum, limbs, digit, (shift += bits) - bits);
        const u64 part = (u64)digit << shift;
        low += part, high += (u64)(digit >> 1 >> (63 - shift)) + (low < part);
        if ((shift += bits) >= 64) shift -= 64, flush();
    }

    METHOD void finish() {
        while (limbs > 2 && word < limbs) flush();
    }

    METHOD void flush() {
        if (word < limbs) high += (sum[word] += low) < low;
        low = high, high = (u64)((i64)high >> 63), ++word;
    }
};

struct Wrapping {
    i64 is_cyclic;
    u64 centre;
    Divisor items_per_part;
    FIELDS(is_cyclic, centre, items_per_part)
};

// Adds the integers that rounded digits make to a cell. `entry(is_w, digit, is_upper)` reads a digit of the
// cell's own entry of the linear convolution, r, or of entry r + p. If the convolution is cyclic, the latter
// wraps to the cell, and as its quotient is one more it adds its V to W. Last, W gains `centre` times V.
template <class Entry>
DEVICE void wrap_cell(u64* __restrict__ cell, i64 v_limbs, i64 w_limbs, const DigitsOf<const Complex>& in,
                      const Wrapping& how, double& doubt, Entry entry) {
    DigitAdder v = {cell, v_limbs, in.bits}, w = {cell + v_limbs, w_limbs, in.bits};
    for (i64 digit = 0; digit < greater(in.v_digits, in.w_digits); ++digit) {
        i64 wrapped = 0;
        if (digit < in.v_digits) {
            if (how.is_cyclic) wrapped = nearest(entry(false, digit, true), doubt);
            v.add((u64)nearest(entry(false, digit, false), doubt) + wrapped);
        }
        if (digit < in.w_digits)
            wrapped += (u64)nearest(entry(true, digit, false) + (how.is_cyclic ? entry(true, digit, true) : 0), doubt);
        w.add(wrapped);
    }
    v.finish(), w.finish();
    add_multiple(cell + v_limbs, w_limbs, cell, v_limbs, how.centre);
}
