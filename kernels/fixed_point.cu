// Converting between floats and wide integers that count multiples of 2^exponent.
#include "wide.cuh"

// Writes each finite float over 2^exponent as the nearest integer, with ties away from zero. A thread owns a value.
KERNEL(to_fixed_point, Out<u64> integers, In<double> values, i64 exponent) {
    REQUIRE(integers.count >= items && values.covers(items));
    const i64 limbs = integers.words;
    FOR_EACH(i) {
        const u64 bits = to_bits(values[i]);
        const i64 biased = bits >> 52 & 0x7ff;
        i64 mantissa = (bits & ((1ull << 52) - 1)) | (u64)(biased != 0) << 52;
        i64 shift = greater(biased, 1ll) - 1075 - exponent;
        if (shift < 0) {
            mantissa = ((mantissa >> lesser(-shift - 1, 63ll)) + 1) >> 1;
            shift = 0;
        }
        u64* integer = integers.row(i);
        for (i64 j = 0; j < limbs; ++j) {
            integer[j] = 0;
        }
        add_shifted(integer, limbs, bits >> 63 ? -mantissa : mantissa, shift);
    }
}

// Writes each integer times 2^exponent as a float. A thread owns a value.
KERNEL(from_fixed_point, Out<double> values, In<u64> integers, i64 exponent) {
    REQUIRE(values.covers(items) && integers.count >= items && integers.words > 0);
    FOR_EACH(i) {
        const Magnitude m = magnitude(integers.row(i), integers.words);
        const double size = scaled(m, exponent);
        values[i] = m.sign ? -size : size;
    }
}
