// Combining the statistics of an array's tiles into those of the whole array.
#include "launch.cuh"

// Reduces each row of `of_tiles` to one entry of `partials`: the first three rows by their sum, and the others by their
// maximum. A thread block owns a row.
TILE_KERNEL(combine_partials, Out<double> partials, In<double> of_tiles) {
    REQUIRE(partials.covers(items) && of_tiles.count >= items && of_tiles.words > 0);
    FOR_EACH_TILE(row) {
        const auto combine = [row](double a, double b) { return row < 3 ? a + b : greater(a, b); };
        double result = row < 3 ? 0 : of_tiles.row(row)[0];
        FOR_THREADS(tile, 0, of_tiles.words) {
            result = combine(result, of_tiles.row(row)[tile]);
        }
        result = block_reduce(result, combine);
        if (thread_rank() == 0) partials[row] = result;
    }
}
