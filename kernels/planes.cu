// Moving the integers of hash tables into and out of the planes in which they are convolved, with a plane for each
// digit.
#include "digits.cuh"

// Fills the planes with the digits of the cells. A thread block owns a tile of one row's table, in all its planes.
TILE_KERNEL(split_digits, DigitsOf<Complex> out, Tables tables, Divisor tiles_per_part) {
    REQUIRE(tables.is_valid() && out.covers(tables.parts()) && tiles_per_part.is_valid() &&
            items <= tables.parts() * (i64)tiles_per_part.value);
    const i64 length = out.planes.length;
    const i64 parts = tables.parts();
    const i64 words = tables.cells.words;
    FOR_EACH_TILE(tile) {
        const Division at = divide(tile, tiles_per_part);
        const Table table = tables.part(at.quotient);
        const Range range = tile_range(at.remainder, length);
        const i64 count = table.prime.value;
        for (i64 number = 0; number < out.v_digits + out.w_digits; ++number) {
            const bool is_w = number >= out.v_digits;
            const bool is_last = number + 1 == out.v_digits + is_w * out.w_digits;
            const i64 limbs = is_w ? words - tables.v_limbs : tables.v_limbs;
            const i64 bit = (number - is_w * out.v_digits) * out.bits;
            const i64 width = is_last ? LAST_DIGIT_BITS : out.bits;
            const u64* first = tables.cells_of(table) + is_w * tables.v_limbs;
            Complex* plane = out.planes.points.row(number * parts + at.quotient);
            auto body = [&](i64 limbs) INLINED {
                FOR_THREADS(j, range.begin, range.end) {
                    Complex x = {0, 0};
                    if (j < count) x.real = signed_digit(first + j * words, limbs, bit, width);
                    if (j + length < count) x.imag = signed_digit(first + (j + length) * words, limbs, bit, width);
                    out.planes.write(plane, j, x);
                }
            };
            WITH_LIMBS(body);
        }
    }
}

// Rounds the convolved planes to integers, and adds those to the cells as `wrap_cell` says. A thread block owns a tile
// of one row's table, and counts it in `doubtful` if an entry was far from any integer.
TILE_KERNEL(wrap_and_round, OutTables tables, Out<u64> doubtful, DigitsOf<const Complex> in, Wrapping how) {
    REQUIRE(tables.is_valid() && in.covers(tables.parts()) && doubtful.covers(1));
    REQUIRE(how.items_per_part.is_valid() && items <= tables.parts() * (i64)how.items_per_part.value);
    const i64 parts = tables.parts();
    const i64 step = parts * in.planes.points.words;
    const double scale = 1.0 / in.planes.length;
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const Division at = divide(tile, how.items_per_part);
            const Table table = tables.part(at.quotient);
            const Range range = tile_range(at.remainder, table.prime.value);
            const Complex* v = in.planes.points.row(at.quotient);
            const Complex* w = v + in.v_digits * step;
            u64* const cells = tables.cells_of(table);
            REQUIRE(table.prime.value <= (how.is_cyclic ? 1 : 2) * (u64)in.planes.length);
            double doubt = 0;
            FOR_THREADS(r, range.begin, range.end) {
                const auto lower = in.planes.reader(r, scale);
                const auto upper = how.is_cyclic ? in.planes.reader(r + table.prime.value, scale) : lower;
                u64* cell = cells + r * (v_limbs + w_limbs);
                wrap_cell(cell, v_limbs, w_limbs, in, how, doubt, [&](bool is_w, i64 digit, bool is_upper) INLINED {
                    return in.planes.read((is_w ? w : v) + digit * step, is_upper ? upper : lower);
                });
            }
            doubt = block_max(doubt);
            if (thread_rank() == 0 && doubt > MOST_DOUBT) atomic_add(doubtful.data, 1);
        }
    };
    WITH_CELL_WIDTHS(tables, body);
}
