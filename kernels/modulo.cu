// Reducing wide signed integers into [0, modulus).
#include "wide.cuh"

// A modulus below 2^63. `radix` is 2^64 mod modulus; the ratios belong to it and to 1.
struct WordModulus {
    u64 value, radix, radix_ratio, unit_ratio;
    FIELDS(value, radix, radix_ratio, unit_ratio)
};

// Writes each value modulo a one-word modulus, by Horner's rule over its words. A thread owns a value.
KERNEL(reduce_by_word, Out<u64> residues, In<u64> values, WordModulus by) {
    REQUIRE(residues.covers(items) && values.count >= items && values.words > 0);
    const u64 modulus = by.value;
    const i64 limbs = values.words;
    FOR_EACH(i) {
        const u64* x = values.row(i);
        u64 residue = sign_mask(x, limbs) & (modulus - 1);
        for (i64 j = limbs - 1; j >= 0; --j) {
            residue = multiply_by_constant(residue, by.radix, by.radix_ratio, modulus) +
                      multiply_by_constant(x[j], 1, by.unit_ratio, modulus);
            residue = lesser(residue, residue - modulus);
        }
        residues[i] = residue;
    }
}

// Writes each value modulo a `divisor` of `bits` >= 64 bits, by long division, 32 bits a step. The divisor and the
// residues have the same width, with room for bits + 34. `reciprocal` is 2^bits / divisor, lowered by 2^-40 of itself,
// so that the estimate of each quotient digit is right or one too small. A thread owns a value.
KERNEL(reduce_by_wide, Out<u64> residues, In<u64> values, In<u64> divisor, i64 bits, double reciprocal) {
    REQUIRE(residues.count >= items && residues.words > 0 && values.count >= items && values.words > 0 &&
            divisor.covers(1, residues.words) && bits >= 64);
    const u64* modulus = divisor.data;
    const i64 width = residues.words;
    const i64 limbs = values.words;
    FOR_EACH(i) {
        const u64* x = values.row(i);
        u64* residue = residues.row(i);
        const u64 sign = sign_mask(x, limbs);
        for (i64 j = 0; j < width; ++j) {
            residue[j] = sign;
        }
        if (sign) add_multiple(residue, width, modulus, width, 1);
        for (i64 bit = 64 * limbs - 32; bit >= 0; bit -= 32) {
            if (width > LONG_LIMBS && is_abandoned()) return;
            for (i64 j = width - 1; j > 0; --j) {
                residue[j] = residue[j] << 32 | residue[j - 1] >> 32;
            }
            residue[0] = residue[0] << 32 | (bits_from(x, limbs, bit) & 0xffffffffu);
            const double leading = (double)bits_from(residue, width, bits - 16) * 0x1p-16;
            add_multiple(residue, width, modulus, width, (u64)(leading * reciprocal), ~0ull);
            if (compare(residue, modulus, width) >= 0) add_multiple(residue, width, modulus, width, 1, ~0ull);
        }
    }
}
