// Summing wide integers over runs of equal indices, by the two launches that runs.cuh describes.
#include "runs.cuh"

// Sums the part of each run that lies in a tile into the first row of that part, and zeroes the other rows. A thread
// block owns a tile.
TILE_KERNEL(sum_integer_runs, Out<u64> values, In<i64> indices) {
    REQUIRE(has_runs(values, indices, items));
    const i64 limbs = values.words;
    auto body = [&](i64 limbs) INLINED {
        FOR_EACH_TILE(tile) {
            sum_within_tile(indices.data, tile_range(tile, indices.count), [&](i64 to, i64 from) INLINED {
                add_multiple(&values[to * limbs], limbs, &values[from * limbs], limbs, 1);
                for (i64 j = 0; j < limbs; ++j) {
                    values[from * limbs + j] = 0;
                }
            });
        }
    };
    WITH_LIMBS(body);
}

// Completes the sums of the runs that cross tiles, flags in `keep` the first row of each run whose sum is not zero, and
// counts each tile's flags. A thread block owns a tile.
TILE_KERNEL(finish_integer_runs, Out<u64> values, In<i64> indices, Out<u8> keep, Out<i64> counts) {
    REQUIRE(has_runs(values, indices, items) && keep.covers(indices.count) && counts.covers(items));
    const i64 limbs = values.words;
    auto body = [&](i64 limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const i64 count = sum_across_tiles(
                indices, tile_range(tile, indices.count), keep.data,
                [&](i64 to, i64 from)
                    INLINED { add_multiple(&values[to * limbs], limbs, &values[from * limbs], limbs, 1); },
                [&](i64 row) INLINED { return is_zero(&values[row * limbs], limbs); });
            if (thread_rank() == 0) counts[tile] = count;
        }
    };
    WITH_LIMBS(body);
}
