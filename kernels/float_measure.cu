// Norms and extremes of floats, tile by tile. combine.cu joins the tiles.
#include "launch.cuh"

// Writes seven statistics of each tile's floats, real and imaginary parts alike, to its column of `partials`. With y =
// x * scale, they are the sums of |y|, y^2 and y; then the greatest |x|, -x (or zero), -|x| among non-zero x, and -|x|.
// A NaN or infinity shows in the sums. A thread block owns a tile.
TILE_KERNEL(measure_floats, Out<double> partials, In<double> values, double scale) {
    REQUIRE(partials.count >= 7 && partials.words >= items);
    const i64 count = values.count, parts = values.words;
    constexpr double LARGEST = 0x1.fffffffffffffp1023;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, count);
        const i64 begin = range.begin * parts + thread_rank();
        const i64 end = range.end * parts;
        double sum = 0, squares = 0, total = 0, peak = 0, depth = 0, least = LARGEST, floor = LARGEST;
        VECTORISE(reduction(+ : sum, squares, total) reduction(max : peak, depth) reduction(min : least, floor))
        for (i64 i = begin; i < end; i += BLOCK_THREADS) {
            const double x = values[i];
            const double y = x * scale;
            const double size = fabs(x);
            const double unless_zero = size == 0 ? LARGEST : size;
            sum += fabs(y);
            squares += y * y;
            total += y;
            peak = peak > size ? peak : size;
            depth = depth > -x ? depth : -x;
            least = least < unless_zero ? least : unless_zero;
            floor = floor < size ? floor : size;
        }
        const double results[] = {block_sum(sum),   block_sum(squares), block_sum(total),
                                  block_max(peak),  block_max(depth),   block_max(-lesser(least, LARGEST)),
                                  block_max(-floor)};
        if (thread_rank() == 0) {
            for (int row = 0; row < 7; ++row) {
                partials.row(row)[tile] = results[row];
            }
        }
    }
}
