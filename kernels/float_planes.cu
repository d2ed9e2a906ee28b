// Moving floats into and out of the planes in which they are convolved.
#include "planes.cuh"

// Writes each row of floats as a plane. A thread block owns a tile of one plane.
TILE_KERNEL(load_floats, PlanesOf<Complex> planes, In<double> rows) {
    REQUIRE(planes.covers(rows.count) && items <= rows.count * tiles_in(planes.length));
    const i64 length = planes.length;
    const i64 count = rows.words;
    const i64 tiles_per_row = tiles_in(length);
    FOR_EACH_TILE(tile) {
        Complex* plane = planes.points.row(tile / tiles_per_row);
        const double* values = rows.row(tile / tiles_per_row);
        const Range range = tile_range(tile % tiles_per_row, length);
        FOR_THREADS(j, range.begin, range.end) {
            planes.write(plane, j, {j < count ? values[j] : 0, j + length < count ? values[j + length] : 0});
        }
    }
}

// Adds the first `count` entries of each plane to a row of `sums`. A thread block owns a tile of one row.
TILE_KERNEL(unload_floats, Out<double> sums, PlanesOf<const Complex> planes, i64 count) {
    REQUIRE(planes.covers(sums.count) && count <= lesser(sums.words, 2 * planes.length) &&
            items <= sums.count * tiles_in(count));
    const i64 tiles_per_row = tiles_in(count);
    const double scale = 1.0 / planes.length;
    FOR_EACH_TILE(tile) {
        double* row = sums.row(tile / tiles_per_row);
        const Complex* plane = planes.points.row(tile / tiles_per_row);
        const Range range = tile_range(tile % tiles_per_row, count);
        FOR_THREADS(entry, range.begin, range.end) {
            row[entry] += planes.read(plane, planes.reader(entry, scale));
        }
    }
}
