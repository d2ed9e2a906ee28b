// The digits of integers into and out of planes.
#include "planes.cuh"
#include "tables.cuh"

// Rounds |x| < 2^51 to nearest; unlike a cast, it is defined for any other x too. `doubt` keeps the
// greatest distance from an integer, where a value too large to show one counts as far.
DEVICE i64 nearest(double x, double& doubt) {
    const double shifted = x + 0x1.8p52;
    doubt = greater(doubt, fabs(x - (shifted - 0x1.8p52)) + fabs(x) * 0x1p-52);
    return (i64)(to_bits(shifted) - to_bits(0x1.8p52));
}

// The digit of `bits` bits at position `bit`, in [-2^(bits-1), 2^(bits-1)]. A digit that reads as
// negative has borrowed from the next, which finds that in the bit below its own.
DEVICE double signed_digit(const u64* x, i64 limbs, i64 bit, i64 bits) {
    const u64 window = bit ? bits_from(x, limbs, bit - 1) : x[0] << 1;
    return (double)(((i64)(window << (63 - bits)) >> (64 - bits)) + (i64)(window & 1));
}

// The planes of the digits of V, then of W, each digit `bits` bits above the last.
template <class Number>
struct DigitsOf {
    Array<Number> planes;
    In<Complex> roots;
    i64 bits, v_digits;
    FIELDS(planes, roots, bits, v_digits)
};

// Fills the planes with the digits of the cells. The last digit of an integer is all that is left of
// it. A team owns a tile of one row's table, in all its planes.
TILE_KERNEL(split_digits, DigitsOf<Complex> out, Tables tables, Divisor tiles_per_part) {
    const i64 length = out.planes.words, parts = tables.layout.count * tables.rows, words = tables.cells.words;
    FOR_EACH_TILE(tile) {
        const Division at = divide(tile, tiles_per_part);
        const Table table = tables.part(at.quotient);
        const Range range = tile_range(at.remainder, length);
        const i64 count = table.prime.value;
        for (i64 row = at.quotient, number = 0; row < out.planes.count; row += parts, ++number) {
            const bool is_w = number >= out.v_digits, is_last = number + 1 == out.v_digits || row + parts >= out.planes.count;
            const i64 limbs = is_w ? words - tables.v_limbs : tables.v_limbs;
            const i64 bit = (number - is_w * out.v_digits) * out.bits, width = is_last ? 62 : out.bits;
            const u64* first = tables.cells.row(table.first) + is_w * tables.v_limbs;
            Complex* plane = out.planes.row(row);
            auto body = [&](i64 limbs) INLINED {
                FOR_LANES(j, range.begin, range.end) {
                    Complex x = {0, 0};
                    if (j < count) x.real = signed_digit(first + j * words, limbs, bit, width);
                    if (j + length < count) x.imag = signed_digit(first + (j + length) * words, limbs, bit, width);
                    plane[j] = x * root(out.roots, j);
                }
            };
            WITH_LIMBS(body);
        }
    }
}

struct Wrapping {
    i64 is_cyclic;
    u64 centre;
    Divisor tiles_per_part;
    FIELDS(is_cyclic, centre, tiles_per_part)
};

// Rounds the planes of V's digits, then W's, and adds the integers they make to the cells. If the
// convolution is cyclic, entry r + p of the linear one wraps to bucket r, and as its quotient is one
// more it adds its V to W. Last, W gains `centre` times the cell's V. A team owns a tile of one
// row's table, and counts it in `doubtful` if an entry was far from any integer.
TILE_KERNEL(wrap_and_round, OutTables tables, Out<u64> doubtful, DigitsOf<const Complex> in, Wrapping how) {
    const i64 length = in.planes.words, parts = tables.layout.count * tables.rows, bits = in.bits;
    const i64 w_digits = (unsigned)in.planes.count / (unsigned)parts - in.v_digits;
    const double scale = 1.0 / length;
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const Division at = divide(tile, how.tiles_per_part);
            const i64 part = at.quotient;
            const Table table = tables.part(part);
            const Range range = tile_range(at.remainder, table.prime.value);
            double doubt = 0;
            FOR_LANES(r, range.begin, range.end) {
                if (v_limbs > LONG_LIMBS && is_abandoned()) return;
                u64* __restrict__ cell = &tables.cells[(table.first + r) * (v_limbs + w_limbs)];
                const Reader lower = reader(in.roots, length, scale, r);
                const Reader upper = how.is_cyclic ? reader(in.roots, length, scale, r + table.prime.value) : Reader{0, 0, 0};
                const Complex* plane = in.planes.row(part);
                for (i64 digit = 0; digit < in.v_digits; ++digit, plane += parts * length) {
                    const i64 wrapped = how.is_cyclic ? nearest(read_entry(plane, upper), doubt) : 0;
                    const i64 sum = (u64)nearest(read_entry(plane, lower), doubt) + wrapped;
                    add_shifted(cell, v_limbs, sum, digit * bits);
                    add_shifted(cell + v_limbs, w_limbs, wrapped, digit * bits);
                }
                for (i64 digit = 0; digit < w_digits; ++digit, plane += parts * length) {
                    const i64 sum = nearest(read_entry(plane, lower) + read_entry(plane, upper), doubt);
                    add_shifted(cell + v_limbs, w_limbs, sum, digit * bits);
                }
                add_multiple(cell + v_limbs, w_limbs, cell, v_limbs, how.centre);
            }
            doubt = team_max(doubt);
            if (lane() == 0 && doubt > 0.375) atomic_add(doubtful.data, 1);
        }
    };
    WITH_CELL_WIDTHS(tables, body);
}
