// Sums of field elements that cross thread blocks are kept as four words:
// the totals of the low and high 32 bits of the real part, then the imaginary.
#pragma once
#include "field.cuh"

DEVICE u64 quarter(Element x, i64 number) {
    return (number < 2 ? x.real : x.imag) >> (32 * (number & 1)) & 0xffffffffu;
}

DEVICE void add_to_total(const Field& f, u64* total, Element share) {
    const auto sum = [&](u64 a, u64 b) { return add(f, a, b); };
    const Element x = {block_reduce(share.real, sum), block_reduce(share.imag, sum)};
    FOR_THREADS(number, 0, 4) atomic_add(total + number, quarter(x, number));
}
