// The checksum against faults in a product that is exact by construction.
#include "wide.cuh"

// Adds to `totals` the sum of the values, modulo 2^128 in two words; that of index times value, modulo
// 2^64; and the number of indices that do not increase. A thread block owns a tile of terms.
TILE_KERNEL(add_moments, Out<u64> totals, Terms terms) {
    REQUIRE(totals.covers(4) && terms.covers());
    const i64 limbs = terms.values.words;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, terms.indices.count);
        // `lower` and `upper` sum the two halves of the values' low words.
        u64 lower = 0, upper = 0, high = 0, moment = 0, faults = 0;
        auto body = [&](i64 limbs) INLINED {
            FOR_THREADS(i, range.begin, range.end) {
                const u64* x = &terms.values[i * limbs];
                lower += x[0] & 0xffffffff;
                upper += x[0] >> 32;
                high += limb(x, limbs, 1);
                moment += x[0] * terms.indices[i];
                faults += terms.indices[i] <= (i ? terms.indices[i - 1] : -1);
            }
        };
        WITH_LIMBS(body);
        lower = block_sum(lower);
        upper = block_sum(upper);
        high = block_sum(high);
        moment = block_sum(moment);
        faults = block_sum(faults);
        if (thread_rank() != 0) continue;
        const u64 low = lower + (upper << 32);
        high += (upper >> 32) + (low < lower) + (atomic_add(&totals[0], low) + low < low);
        atomic_add(&totals[1], high);
        atomic_add(&totals[2], moment);
        atomic_add(&totals[3], faults);
    }
}
