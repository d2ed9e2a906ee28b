// Sums of field elements that cross thread blocks are kept as four words:
// the totals of the low and high 32 bits of the real part, then the imaginary.
#pragma once
#include "field.cuh"

// Returns one of the four 32-bit quarters of an element, in the order given above.
DEVICE u64 quarter(Element x, i64 number) {
    return (number < 2 ? x.real : x.imag) >> (32 * (number & 1)) & 0xffffffffu;
}

// Sums the shares of the block's threads in the field, and adds the quarters of that sum to `total` atomically.
DEVICE void add_to_total(const Field& f, u64* total, Element share) {
    const auto sum = [&](u64 a, u64 b) { return add(f, a, b); };
    const Element x = {block_reduce(share.real, sum), block_reduce(share.imag, sum)};
    FOR_THREADS(number, 0, 4) {
        atomic_add(total + number, quarter(x, number));
    }
}
