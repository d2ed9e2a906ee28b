// Integers of many digits into and out of planes. The digit is a second axis: V has one plane, and W
// another, in whose sequence digit d of cell r is entry r * pitch + d. The pitch has room for a product.
#include "digits.cuh"

// Fills the planes with the digits of the cells, `pitch` entries to a cell. A thread block owns a tile of one plane.
TILE_KERNEL(split_wide, DigitsOf<Complex> out, Tables tables, Divisor pitch) {
    REQUIRE(tables.is_valid() && out.covers_wide(tables.parts()) && pitch.is_valid());
    REQUIRE(items <= (1 + (out.w_digits > 0)) * tables.parts() * tiles_in(out.planes.length));
    const i64 length = out.planes.length;
    const i64 parts = tables.parts();
    const i64 tiles_per_plane = tiles_in(length);
    FOR_EACH_TILE(tile) {
        const i64 row = tile / tiles_per_plane;
        const bool is_w = row >= parts;
        const Table table = tables.part(row - is_w * parts);
        const i64 limbs = is_w ? tables.cells.words - tables.v_limbs : tables.v_limbs;
        const u64 digits = is_w ? out.w_digits : out.v_digits;
        const u64* const integers = tables.cells_of(table) + is_w * tables.v_limbs;
        // Reads the entry at a cell's digit, and moves on to this thread's next.
        const auto take = [&](Division& at) INLINED {
            double entry = 0;
            if (at.remainder < digits && at.quotient < table.prime.value) {
                const u64* x = integers + at.quotient * tables.cells.words;
                entry = signed_digit(x, limbs, at.remainder * out.bits,
                                     at.remainder + 1 < digits ? out.bits : LAST_DIGIT_BITS);
            }
            for (at.remainder += BLOCK_THREADS; at.remainder >= pitch.value; at.remainder -= pitch.value) {
                ++at.quotient;
            }
            return entry;
        };
        const Range range = tile_range(tile % tiles_per_plane, length);
        Division lower = divide(range.begin + thread_rank(), pitch);
        Division upper = divide(range.begin + thread_rank() + length, pitch);
        const bool has_upper = upper.quotient < table.prime.value;
        Complex* plane = out.planes.points.row(row);
        FOR_THREADS(j, range.begin, range.end) {
            out.planes.write(plane, j, {take(lower), has_upper ? take(upper) : 0});
        }
    }
}

// Rounds the convolved planes to integers, and adds those to the cells as `wrap_cell` says. A thread owns a cell, and
// counts it in `doubtful` if an entry was far from any integer.
KERNEL(wrap_wide, OutTables tables, Out<u64> doubtful, DigitsOf<const Complex> in, Wrapping how) {
    REQUIRE(tables.is_valid() && in.covers_wide(tables.parts()) && doubtful.covers(1));
    REQUIRE(how.items_per_part.is_valid() && items <= tables.parts() * (i64)how.items_per_part.value);
    const i64 parts = tables.parts();
    const i64 pitch = greater(in.v_digits, in.w_digits);
    const double scale = 1.0 / in.planes.length;
    FOR_EACH(item) {
        const Division at = divide(item, how.items_per_part);
        const Table table = tables.part(at.quotient);
        if (at.remainder >= table.prime.value) continue;
        double doubt = 0;
        u64* cell = tables.cells.at(table.first + at.remainder);
        REQUIRE(table.prime.value * pitch <= (how.is_cyclic ? 1 : 2) * (u64)in.planes.length);
        const auto entry = [&](bool is_w, i64 digit, bool is_upper) INLINED {
            const i64 position = (at.remainder + is_upper * table.prime.value) * pitch + digit;
            return in.planes.read(in.planes.points.row(at.quotient + is_w * parts), in.planes.reader(position, scale));
        };
        wrap_cell(cell, tables.v_limbs, tables.cells.words - tables.v_limbs, in, how, doubt, entry);
        if (doubt > MOST_DOUBT) atomic_add(doubtful.data, 1);
    }
}
