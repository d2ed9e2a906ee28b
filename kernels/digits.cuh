// Cutting wide integers into signed digits, each `bits` bits above the last, that a floating-point FFT can convolve;
// and joining the rounded digits of the product into integers again.
#pragma once
#include "planes.cuh"
#include "tables.cuh"

// The planes that hold the digits of the cells' V, and then those of their W. tables.cuh says what V and W are.
template <class Number>
struct DigitsOf {
    PlanesOf<Number> planes;
    i64 bits, v_digits, w_digits;
    FIELDS(planes, bits, v_digits, w_digits)

    METHOD bool is_valid() const { return bits > 0 && bits <= 62 && v_digits > 0 && w_digits >= 0; }

    // Returns whether there is a plane for each digit of each of `parts` parts of the tables.
    METHOD bool covers(i64 parts) const { return is_valid() && planes.covers((v_digits + w_digits) * parts); }

    // Returns whether each part has one plane for V, and one for W if there is a W. That is the layout of
    // wide_planes.cu.
    METHOD bool covers_wide(i64 parts) const { return is_valid() && planes.covers((1 + (w_digits > 0)) * parts); }
};

// Returns the digit of `x` that has `bits` bits from position `bit` on, in [-2^(bits-1), 2^(bits-1)]. A digit that
// reads as negative has borrowed from the next, which finds that in the bit below its own.
DEVICE double signed_digit(const u64* x, i64 limbs, i64 bit, i64 bits) {
    const u64 window = bit ? bits_from(x, limbs, bit - 1) : x[0] << 1;
    return (double)(((i64)(window << (63 - bits)) >> (64 - bits)) + (i64)(window & 1));
}

// The last digit of an integer is all that is left of it.
constexpr i64 LAST_DIGIT_BITS = 62;

// Returns the integer nearest to `x`, for |x| < 2^51; unlike a cast, it is defined for any other x too. `doubt` keeps
// the greatest distance from an integer seen so far, where a value too large to show one counts as far.
DEVICE i64 nearest(double x, double& doubt) {
    const double shifted = x + 0x1.8p52;
    doubt = greater(doubt, fabs(x - (shifted - 0x1.8p52)) + fabs(x) * 0x1p-52);
    return (i64)(to_bits(shifted) - to_bits(0x1.8p52));
}

// A sum that lies further than this from any integer is not trusted to round to the right one.
constexpr double MOST_DOUBT = 0.375;

// Adds an integer to `sum` digit by digit, from the lowest, and touches each word once.
struct DigitAdder {
    u64* sum;
    i64 limbs, bits;
    i64 word = 0, shift = 0;  // where the next digit belongs
    u64 low = 0, high = 0;    // what is still to be added from that word on, as a signed number

    // Adds the next digit. Part of it may stay pending until `finish` is called.
    METHOD void add(i64 digit) {
        if (limbs <= 2) {
            shift += bits;
            add_shifted(sum, limbs, digit, shift - bits);
            return;
        }
        const u64 part = (u64)digit << shift;
        low += part;
        high += (u64)(digit >> 1 >> (63 - shift)) + (low < part);
        shift += bits;
        if (shift >= 64) {
            shift -= 64;
            flush();
        }
    }

    // Adds what is still pending, and carries it through to the highest word.
    METHOD void finish() {
        while (limbs > 2 && word < limbs) {
            flush();
        }
    }

    // Adds the pending low word to the sum, and moves on to the next word.
    METHOD void flush() {
        if (word < limbs) {
            sum[word] += low;
            high += sum[word] < low;
        }
        low = high;
        high = (u64)((i64)high >> 63);
        ++word;
    }
};

// How a linear convolution is added to a table: whether it wraps round modulo the table's prime, the `centre` to add to
// every quotient, and how many items of the launch each part of the tables has.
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
    DigitAdder v = {cell, v_limbs, in.bits};
    DigitAdder w = {cell + v_limbs, w_limbs, in.bits};
    for (i64 digit = 0; digit < greater(in.v_digits, in.w_digits); ++digit) {
        i64 wrapped = 0;
        if (digit < in.v_digits) {
            if (how.is_cyclic) wrapped = nearest(entry(false, digit, true), doubt);
            v.add((u64)nearest(entry(false, digit, false), doubt) + wrapped);
        }
        if (digit < in.w_digits) {
            wrapped += (u64)nearest(entry(true, digit, false) + (how.is_cyclic ? entry(true, digit, true) : 0), doubt);
        }
        w.add(wrapped);
    }
    v.finish();
    w.finish();
    add_multiple(cell + v_limbs, w_limbs, cell, v_limbs, how.centre);
}
