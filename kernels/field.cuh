// The field of P^2 elements, Z[i] / P for a prime P = 3 mod 4 below 2^62, in which results are
// checked. `multiply` is Montgomery's: it also divides by R = 2^64. Powers of the point are stored
// times R, so multiplying by one leaves no such factor.
#pragma once
#include "wide.cuh"

struct alignas(16) Element {
    u64 real, imag;
};

// The prime P, and its inverse modulo 2^64 for Montgomery's reduction.
struct Field {
    u64 prime, inverse;
};

// The table of powers of the evaluation point, laid out as `times_power` takes it.
struct Powers {
    In<u64> table;
    i64 bits;
    u64 prime;
    FIELDS(table, bits, prime)

    // Returns the table as an array of field elements.
    METHOD const Element* elements() const { return (const Element*)table.data; }

    // Returns whether the table has a row for each `bits`-bit digit of this exponent.
    METHOD bool reach(u64 exponent) const {
        if (bits < 1 || bits > 30 || !table.covers(1ll << bits, 2)) return false;
        const i64 known_bits = (table.count >> bits) * bits;
        return known_bits >= 64 || exponent >> known_bits == 0;
    }
};

// Returns the field of this prime, with the inverse that Montgomery's reduction needs.
DEVICE Field field_of(u64 prime) { return {prime, invert_odd(prime)}; }

// Returns a + b mod P, for residues below P.
DEVICE u64 add(const Field& f, u64 a, u64 b) { return lesser(a + b, a + b - f.prime); }
DEVICE Element add(const Field& f, Element a, Element b) { return {add(f, a.real, b.real), add(f, a.imag, b.imag)}; }

// Returns (high R + low) / R mod P, for high < P. This is Montgomery's reduction.
DEVICE u64 reduce(const Field& f, u64 high, u64 low) {
    const u64 difference = high - multiply_high(low * f.inverse, f.prime);
    return lesser(difference, difference + f.prime);
}

// Returns (a b + c d) / R mod P.
DEVICE u64 dot(const Field& f, u64 a, u64 b, u64 c, u64 d) {
    u64 high, other_high;
    const u64 low = multiply_wide(a, b, high);
    const u64 sum = low + multiply_wide(c, d, other_high);
    return reduce(f, high + other_high + (sum < low), sum);
}

// Returns a b / R in the field.
DEVICE Element multiply(const Field& f, Element a, Element b) {
    return {dot(f, a.real, b.real, a.imag, f.prime - b.imag), dot(f, a.real, b.imag, a.imag, b.real)};
}

// Returns x / R^limbs mod P, for a signed integer of `limbs` words.
DEVICE u64 residue(const Field& f, const u64* x, i64 limbs) {
    u64 result = 0;
    for (i64 j = 0; j < limbs; ++j) {
        result = reduce(f, result + x[j] < result, result + x[j]);
    }
    return add(f, result, sign_mask(x, limbs) & (f.prime - 1));
}

// Returns x * point^exponent, by one multiplication for each `bits`-bit digit of the exponent. Row w of `powers` holds
// point^(j 2^(w bits)) for j < 2^bits.
DEVICE Element times_power(const Field& f, Element x, u64 exponent, const Element* powers, i64 bits) {
    do {
        x = multiply(f, x, powers[exponent & ((1ull << bits) - 1)]);
        powers += 1ll << bits;
        exponent >>= bits;
    } while (exponent);
    return x;
}

// Writes one row of the table that `times_power` reads. A thread owns every BLOCK_THREADS-th entry. `one` is R mod P.
DEVICE void fill_power_row(const Field& f, Element* powers, i64 row, i64 bits, Element point, u64 one) {
    for (i64 bit = 0; bit < row * bits; ++bit) {
        point = multiply(f, point, point);
    }
    Element power = {one, 0};
    for (i64 bit = 1; bit < BLOCK_THREADS; bit *= 2) {
        if (thread_rank() & bit) power = multiply(f, power, point);
        point = multiply(f, point, point);
    }
    FOR_THREADS(j, 0, 1ll << bits) {
        powers[(row << bits) + j] = power;
        power = multiply(f, power, point);
    }
}

// A sum of products of residues, as high R + low with high < P.
struct LazySum {
    u64 high, low;
};

// Adds a * b to the sum, and leaves Montgomery's reduction for later.
DEVICE void add_product(const Field& f, LazySum& sum, u64 a, u64 b) {
    u64 high;
    const u64 low = multiply_wide(a, b, high);
    sum.low += low;
    sum.high = add(f, sum.high, high + (sum.low < low));
}

// Returns this thread's share of sum(value * point^index) / R^limbs over a range of sorted terms. Terms that differ
// only in their lowest `bits` bits form a group, and take one power each from the first row. Horner's rule joins the
// groups, and needs only the powers of the gaps, which are far shorter than indices.
DEVICE Element evaluate_range(const Field& f, const i64* indices, const u64* values, i64 limbs, Range range,
                              const Element* powers, i64 bits) {
    Element sum = {0, 0};
    const Element* higher_rows = powers + (1ll << bits);
    i64 above = indices[range.end - 1] >> bits;
    for (i64 i = range.end - 1 - thread_rank(); i >= range.begin;) {
        const i64 group = indices[i] >> bits;
        if (group != above) sum = times_power(f, sum, above - group, higher_rows, bits);
        LazySum real = {sum.real, 0}, imag = {sum.imag, 0};
        do {
            const u64 value = residue(f, values + i * limbs, limbs);
            const Element power = powers[indices[i] - (group << bits)];
            add_product(f, real, value, power.real);
            add_product(f, imag, value, power.imag);
            i -= BLOCK_THREADS;
        } while (i >= range.begin && indices[i] >> bits == group);
        sum = {reduce(f, real.high, real.low), reduce(f, imag.high, imag.low)};
        above = group;
    }
    return above ? times_power(f, sum, above, higher_rows, bits) : sum;
}
