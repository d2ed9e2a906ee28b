// Summing real or complex floats over runs of equal indices, by the two launches that runs.cuh describes.
#include "runs.cuh"

// Adds row `from` of the values to row `to`.
DEVICE void add_floats(Out<double> values, i64 to, i64 from) {
    for (i64 part = 0; part < values.words; ++part) {
        values.row(to)[part] += values.row(from)[part];
    }
}

// Sums the part of each run that lies in a tile into the first row of that part, and zeroes the other rows. A thread
// block owns a tile.
TILE_KERNEL(sum_float_runs, Out<double> values, In<i64> indices) {
    REQUIRE(has_runs(values, indices, items));
    FOR_EACH_TILE(tile) {
        sum_within_tile(indices.data, tile_range(tile, indices.count), [&](i64 to, i64 from) INLINED {
            add_floats(values, to, from);
            values.row(from)[0] = values.row(from)[values.words - 1] = 0;
        });
    }
}

// Completes the sums of the runs that cross tiles, flags in `keep` the first row of each run whose sum is not zero, and
// counts each tile's flags. A thread block owns a tile.
TILE_KERNEL(finish_float_runs, Out<double> values, In<i64> indices, Out<u8> keep, Out<i64> counts) {
    REQUIRE(has_runs(values, indices, items) && keep.covers(indices.count) && counts.covers(items));
    FOR_EACH_TILE(tile) {
        const i64 count = sum_across_tiles(
            indices, tile_range(tile, indices.count), keep.data,
            [&](i64 to, i64 from) INLINED { add_floats(values, to, from); },
            [&](i64 row) INLINED { return (values.row(row)[0] == 0) & (values.row(row)[values.words - 1] == 0); });
        if (thread_rank() == 0) counts[tile] = count;
    }
}
