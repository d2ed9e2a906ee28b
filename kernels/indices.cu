// Arithmetic on arrays of indices.
#include "tables.cuh"

// The map from x to ((x - origin) >> shift) * factor + offset, modulo 2^64, under `mask`, plus `base`. With the inverse
// of an odd number as its factor, it divides exactly.
struct IndexMap {
    u64 origin, shift, factor, offset, mask, base;
    FIELDS(origin, shift, factor, offset, mask, base)
};

// Writes the image of each index under the map. A thread owns an index.
KERNEL(map_indices, Out<i64> mapped, In<i64> indices, IndexMap map) {
    REQUIRE(mapped.covers(items) && indices.covers(items));
    FOR_EACH(i) {
        mapped[i] = ((((indices[i] - map.origin) >> map.shift) * map.factor + map.offset) & map.mask) + map.base;
    }
}

// Writes q * new_pitch + r + offset for each index q * pitch + r. A thread owns an index.
KERNEL(change_pitch, Out<i64> mapped, In<i64> indices, Divisor pitch, i64 new_pitch, i64 offset) {
    REQUIRE(mapped.covers(items) && indices.covers(items));
    FOR_EACH(i) {
        const Division x = divide(indices[i], pitch);
        mapped[i] = x.quotient * new_pitch + x.remainder + offset;
    }
}

// Fills `indices` with first, first + 1, and so on. A thread owns an index.
KERNEL(count_up, Out<i64> indices, i64 first) {
    REQUIRE(indices.covers(items));
    FOR_EACH(i) {
        indices[i] = first + i;
    }
}

// Writes for each key the number of the sorted `indices` that are below it. A thread owns a key.
KERNEL(search_indices, Out<i64> positions, In<i64> keys, In<i64> indices) {
    REQUIRE(positions.covers(items) && keys.covers(items) && indices.words == 1);
    FOR_EACH(i) {
        positions[i] = lower_bound(indices.data, 0, indices.count, keys[i]);
    }
}

// Fills `weights` with pseudo-random values in [1, 2^bits] that the seed determines. A thread owns a weight.
KERNEL(random_weights, Out<u64> weights, u64 seed, i64 bits) {
    REQUIRE(weights.covers(items));
    FOR_EACH(i) {
        weights[i] = 1 + (mix(mix(i) + seed) >> (64 - bits));
    }
}

DEVICE u64 gcd(u64 a, u64 b) {
    while (b > 1) {
        const u64 remainder = a % b;
        a = b;
        b = remainder;
    }
    return b ? 1 : a;
}

// Writes the greatest common divisor of the indices of each tile or, with `from_first`, of their distances from the
// very first index. A thread block owns a tile.
TILE_KERNEL(common_stride, Out<i64> strides, In<i64> indices, i64 from_first) {
    REQUIRE(strides.covers(items) && indices.covers(1));
    const i64 origin = from_first ? indices[0] : 0;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, indices.count);
        u64 stride = 0;
        FOR_THREADS(i, range.begin, range.end) {
            stride = gcd(indices[i] - origin, stride);
            if (stride == 1) break;
        }
        stride = block_reduce(stride, [](u64 a, u64 b) { return gcd(a, b); });
        if (thread_rank() == 0) strides[tile] = stride;
    }
}
