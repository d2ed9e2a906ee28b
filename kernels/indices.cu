// Arithmetic on indices. A thread owns one index unless stated.
#include "tables.cuh"

// ((x - origin) >> shift) * factor + offset, modulo 2^64, under `mask`. With the inverse of an odd
// number as its factor, this divides exactly.
KERNEL(map_indices, u64* mapped, const u64* indices, u64 origin, i64 shift, u64 factor, u64 offset, u64 mask) {
    FOR_EACH(i) mapped[i] = (((indices[i] - origin) >> shift) * factor + offset) & mask;
}

KERNEL(index_residues, i64* residues, const i64* indices, u64 modulus, u64 reciprocal) {
    FOR_EACH(i) residues[i] = divide(indices[i], modulus, reciprocal).remainder;
}

KERNEL(count_up, i64* indices, i64 first) {
    FOR_EACH(i) indices[i] = first + i;
}

// The number of sorted indices below each key.
KERNEL(search_indices, i64* positions, const i64* keys, const i64* indices, i64 count) {
    FOR_EACH(i) positions[i] = lower_bound(indices, 0, count, keys[i]);
}

// Pseudo-random values in [1, 2^bits].
KERNEL(random_weights, u64* weights, u64 seed, i64 bits) {
    FOR_EACH(i) weights[i] = 1 + (mix(mix(i) + seed) >> (64 - bits));
}

DEVICE u64 gcd(u64 a, u64 b) {
    while (b > 1) {
        const u64 remainder = a % b;
        a = b;
        b = remainder;
    }
    return b ? 1 : a;
}

// The greatest common divisor of index - origin over each tile, which a team owns.
TILE_KERNEL(common_stride, i64* strides, const i64* indices, i64 count, i64 origin) {
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, count);
        u64 stride = 0;
        FOR_LANES(i, range.begin, range.end) {
            stride = gcd(indices[i] - origin, stride);
            if (stride == 1) break;
        }
        stride = team_reduce(stride, [](u64 a, u64 b) { return gcd(a, b); });
        if (lane() == 0) strides[tile] = stride;
    }
}
