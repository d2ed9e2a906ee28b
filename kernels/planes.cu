// Integers into and out of planes: first with a plane for each digit, and then for those of many digits.
#include "digits.cuh"

// Fills the planes with the digits of the cells. A team owns a tile of one row's table, in all its planes.
TILE_KERNEL(split_digits, DigitsOf<Complex> out, Tables tables, Divisor tiles_per_part) {
    const i64 length = out.planes.length, parts = tables.layout.count * tables.rows, words = tables.cells.words;
    FOR_EACH_TILE(tile) {
        const Division at = divide(tile, tiles_per_part);
        const Table table = tables.part(at.quotient);
        const Range range = tile_range(at.remainder, length);
        const i64 count = table.prime.value;
        for (i64 number = 0; number < out.v_digits + out.w_digits; ++number) {
            const bool is_w = number >= out.v_digits, is_last = number + 1 == out.v_digits + is_w * out.w_digits;
            const i64 limbs = is_w ? words - tables.v_limbs : tables.v_limbs;
            const i64 bit = (number - is_w * out.v_digits) * out.bits, width = is_last ? LAST_DIGIT_BITS : out.bits;
            const u64* first = tables.cells.row(table.first) + is_w * tables.v_limbs;
            Complex* plane = out.planes.points.row(number * parts + at.quotient);
            auto body = [&](i64 limbs) INLINED {
                FOR_LANES(j, range.begin, range.end) {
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

// Adds the planes to the cells, as `wrap_cell` says. A team owns a tile of one row's table, and counts it in
// `doubtful` if an entry was far from any integer.
TILE_KERNEL(wrap_and_round, OutTables tables, Out<u64> doubtful, DigitsOf<const Complex> in, Wrapping how) {
    const i64 parts = tables.layout.count * tables.rows, step = parts * in.planes.points.words;
    const double scale = 1.0 / in.planes.length;
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const Division at = divide(tile, how.items_per_part);
            const Table table = tables.part(at.quotient);
            const Range range = tile_range(at.remainder, table.prime.value);
            const Complex *v = in.planes.points.row(at.quotient), *w = v + in.v_digits * step;
            double doubt = 0;
            FOR_LANES(r, range.begin, range.end) {
                const auto lower = in.planes.reader(r, scale);
                const auto upper = how.is_cyclic ? in.planes.reader(r + table.prime.value, scale) : lower;
                u64* cell = &tables.cells[(table.first + r) * (v_limbs + w_limbs)];
                wrap_cell(cell, v_limbs, w_limbs, in, how, doubt, [&](bool is_w, i64 digit, bool is_upper) INLINED {
                    return in.planes.read((is_w ? w : v) + digit * step, is_upper ? upper : lower);
                });
            }
            doubt = team_max(doubt);
            if (lane() == 0 && doubt > MOST_DOUBT) atomic_add(doubtful.data, 1);
        }
    };
    WITH_CELL_WIDTHS(tables, body);
}

// With many digits, the digit is a second axis. V has one plane, and W another, in whose sequence digit d of
// cell r is entry r * pitch + d. The pitch has room for a product. A team owns a tile of one plane.
TILE_KERNEL(split_wide, DigitsOf<Complex> out, Tables tables, Divisor pitch) {
    const i64 length = out.planes.length, parts = tables.layout.count * tables.rows;
    const i64 tiles_per_plane = (length + TILE - 1) / TILE;
    FOR_EACH_TILE(tile) {
        const i64 row = tile / tiles_per_plane;
        const bool is_w = row >= parts;
        const Table table = tables.part(row - is_w * parts);
        const i64 limbs = is_w ? tables.cells.words - tables.v_limbs : tables.v_limbs;
        const u64 digits = is_w ? out.w_digits : out.v_digits;
        // Reads the entry at a cell's digit, and moves on to this lane's next.
        const auto take = [&](Division& at) INLINED {
            double entry = 0;
            if (at.remainder < digits && at.quotient < table.prime.value) {
                const u64* x = tables.cells.row(table.first + at.quotient) + is_w * tables.v_limbs;
                entry = signed_digit(x, limbs, at.remainder * out.bits, at.remainder + 1 < digits ? out.bits : LAST_DIGIT_BITS);
            }
            for (at.remainder += LANES; at.remainder >= pitch.value; at.remainder -= pitch.value) ++at.quotient;
            return entry;
        };
        const Range range = tile_range(tile % tiles_per_plane, length);
        Division lower = divide(range.begin + lane(), pitch), upper = divide(range.begin + lane() + length, pitch);
        const bool has_upper = upper.quotient < table.prime.value;
        Complex* plane = out.planes.points.row(row);
        FOR_LANES(j, range.begin, range.end) out.planes.write(plane, j, {take(lower), has_upper ? take(upper) : 0});
    }
}

// As `wrap_and_round`, but a thread owns a cell.
KERNEL(wrap_wide, OutTables tables, Out<u64> doubtful, DigitsOf<const Complex> in, Wrapping how) {
    const i64 parts = tables.layout.count * tables.rows, pitch = greater(in.v_digits, in.w_digits);
    const double scale = 1.0 / in.planes.length;
    FOR_EACH(item) {
        const Division at = divide(item, how.items_per_part);
        const Table table = tables.part(at.quotient);
        if (at.remainder >= table.prime.value) continue;
        double doubt = 0;
        u64* cell = tables.cells.row(table.first + at.remainder);
        const auto entry = [&](bool is_w, i64 digit, bool is_upper) INLINED {
            const i64 position = (at.remainder + is_upper * table.prime.value) * pitch + digit;
            return in.planes.read(in.planes.points.row(at.quotient + is_w * parts), in.planes.reader(position, scale));
        };
        wrap_cell(cell, tables.v_limbs, tables.cells.words - tables.v_limbs, in, how, doubt, entry);
        if (doubt > MOST_DOUBT) atomic_add(doubtful.data, 1);
    }
}
