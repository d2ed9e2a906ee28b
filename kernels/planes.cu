// Into and out of the planes that the FFT transforms.
//
// A real sequence x, padded to 2 * length entries, is stored as `length` complex numbers
// (x[j] + i x[j + length]) w^j, with w = exp(i pi / (2 length)). The cyclic convolution of two such
// planes holds their linear convolution in the same form, so transforms are complex and in place.
// `roots` holds w^j for j < TILE, then w^(TILE j). Planes are ordered [digit][table][row][j].
#include "tables.cuh"

DEVICE Complex root(In<Complex> roots, u64 j) { return roots[j % TILE] * roots[TILE + j / TILE]; }

// Where an entry of the real sequence lies, and the weights that read it after an unscaled inverse FFT.
struct Reader {
    i64 position;
    double of_real, of_imag;
};

DEVICE Reader reader(In<Complex> roots, i64 length, double scale, i64 entry) {
    const bool upper = entry >= length;
    const i64 j = upper ? entry - length : entry;
    const Complex w = root(roots, j);
    return {j, (upper ? -w.imag : w.real) * scale, (upper ? w.real : w.imag) * scale};
}

DEVICE double read_entry(const Complex* plane, const Reader& at) {
    return plane[at.position].real * at.of_real + plane[at.position].imag * at.of_imag;
}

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

// The planes of the digits of some integers, each digit `bits` bits above the last.
template <class Number>
struct DigitsOf {
    Array<Number> planes;
    In<Complex> roots;
    i64 bits;
    FIELDS(planes, roots, bits)
};

// Fills the planes with the digits of one integer of each cell. The last digit is all that is left of
// each. A team owns a tile of one row's table, in all its planes.
TILE_KERNEL(split_digits, DigitsOf<Complex> out, Tables tables, Limbs integer) {
    const i64 length = out.planes.words, parts = tables.layout.count * tables.rows, words = tables.cells.words;
    const i64 digits = out.planes.count / parts, bits = out.bits, limbs = integer.count;
    auto body = [&](i64 limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const i64 tiles_per_part = (length + TILE - 1) / TILE, part = tile / tiles_per_part;
            const Table table = tables.part(part);
            const Range range = tile_range(tile % tiles_per_part, length);
            const u64* first = tables.cells.row(table.first) + integer.offset;
            const i64 count = table.prime.value;
            for (i64 digit = 0; digit < digits; ++digit) {
                Complex* plane = out.planes.row(digit * parts + part);
                const i64 width = digit + 1 < digits ? bits : 62;
                FOR_LANES(j, range.begin, range.end) {
                    Complex x = {0, 0};
                    if (j < count) x.real = signed_digit(first + j * words, limbs, digit * bits, width);
                    if (j + length < count)
                        x.imag = signed_digit(first + (j + length) * words, limbs, digit * bits, width);
                    plane[j] = x * root(out.roots, j);
                }
            }
        }
    };
    WITH_LIMBS(body);
}

// Multiplies the spectra of two numbers digit by digit, as polynomials, into `products`; with `add`,
// adds to them. Each array has a row for each digit. A team owns 256 frequencies.
TILE_KERNEL(multiply_spectra, Out<Complex> products, In<Complex> a, In<Complex> b, i64 add) {
    FOR_EACH_TILE(tile) {
        const i64 begin = tile * 256, end = lesser(begin + 256, products.words);
        for (i64 digit = 0; digit < products.count; ++digit) {
            if (digit % LONG_LIMBS == LONG_LIMBS - 1 && is_abandoned()) return;
            Complex* __restrict__ sum = products.row(digit);
            bool is_set = add;
            for (i64 i = greater(0ll, digit - b.count + 1); i <= lesser(digit, a.count - 1); ++i) {
                const Complex *x = a.row(i), *y = b.row(digit - i);
                if (is_set) FOR_LANES(f, begin, end) sum[f] = sum[f] + x[f] * y[f];
                else FOR_LANES(f, begin, end) sum[f] = x[f] * y[f];
                is_set = true;
            }
            if (!is_set) FOR_LANES(f, begin, end) sum[f] = {0, 0};
        }
    }
}

struct Wrapping {
    i64 v_digits;  // W has the rest
    i64 is_cyclic;
    u64 centre;
    i64 tiles_per_part;
    FIELDS(v_digits, is_cyclic, centre, tiles_per_part)
};

// Rounds the planes of V's digits, then W's, and adds the integers they make to the cells. If the
// convolution is cyclic, entry r + p of the linear one wraps to bucket r, and as its quotient is one
// more it adds its V to W. Last, W gains `centre` times the cell's V. A team owns a tile of one
// row's table, and counts it in `doubtful` if an entry was far from any integer.
TILE_KERNEL(wrap_and_round, OutTables tables, Out<u64> doubtful, DigitsOf<const Complex> in, Wrapping how) {
    const i64 length = in.planes.words, parts = tables.layout.count * tables.rows, bits = in.bits;
    const i64 w_digits = in.planes.count / parts - how.v_digits;
    const double scale = 1.0 / length;
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const i64 part = tile / how.tiles_per_part;
            const Table table = tables.part(part);
            const Range range = tile_range(tile % how.tiles_per_part, table.prime.value);
            double doubt = 0;
            FOR_LANES(r, range.begin, range.end) {
                if (v_limbs > LONG_LIMBS && is_abandoned()) return;
                u64* __restrict__ cell = &tables.cells[(table.first + r) * (v_limbs + w_limbs)];
                const Reader lower = reader(in.roots, length, scale, r);
                const Reader upper = how.is_cyclic ? reader(in.roots, length, scale, r + table.prime.value) : Reader{0, 0, 0};
                const Complex* plane = in.planes.row(part);
                for (i64 digit = 0; digit < how.v_digits; ++digit, plane += parts * length) {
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

// Writes each row of floats as a plane. A team owns a tile of one plane.
TILE_KERNEL(load_floats, Out<Complex> planes, In<double> rows, In<Complex> roots) {
    const i64 length = planes.words, count = rows.words, tiles_per_row = (length + TILE - 1) / TILE;
    FOR_EACH_TILE(tile) {
        Complex* plane = planes.row(tile / tiles_per_row);
        const double* values = rows.row(tile / tiles_per_row);
        const Range range = tile_range(tile % tiles_per_row, length);
        FOR_LANES(j, range.begin, range.end)
            plane[j] = Complex{j < count ? values[j] : 0, j + length < count ? values[j + length] : 0} * root(roots, j);
    }
}

// Adds the first `count` entries of each plane to a row of `sums`. A team owns a tile of one row.
TILE_KERNEL(unload_floats, Out<double> sums, In<Complex> planes, In<Complex> roots, i64 count) {
    const i64 length = planes.words, tiles_per_row = (count + TILE - 1) / TILE;
    const double scale = 1.0 / length;
    FOR_EACH_TILE(tile) {
        double* row = sums.row(tile / tiles_per_row);
        const Complex* plane = planes.row(tile / tiles_per_row);
        const Range range = tile_range(tile % tiles_per_row, count);
        FOR_LANES(entry, range.begin, range.end) row[entry] += read_entry(plane, reader(roots, length, scale, entry));
    }
}
