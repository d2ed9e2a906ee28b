// Into and out of the planes that the FFT transforms.
//
// A real sequence x, padded to 2 * length entries, is stored as `length` complex numbers
// (x[j] + i x[j + length]) w^j, with w = exp(i pi / (2 length)). The cyclic convolution of two such
// planes holds their linear convolution in the same form, so transforms are complex and in place.
// `roots` holds w^j for j < TILE, then w^(TILE j). Planes are ordered [digit][table][j].
#include "tables.cuh"

struct alignas(16) Complex {
    double real, imag;
};

DEVICE Complex plus(Complex a, Complex b) { return {a.real + b.real, a.imag + b.imag}; }

DEVICE Complex times(Complex a, Complex b) {
    return {a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
}

DEVICE Complex root(const Complex* roots, u64 j) {
    return times(roots[j % TILE], roots[TILE + j / TILE]);
}

// Where an entry of the real sequence lies, and the weights that read it after an unscaled inverse FFT.
struct Reader {
    i64 position;
    double of_real, of_imag;
};

DEVICE Reader reader(const Complex* roots, i64 length, double scale, i64 entry) {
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

// Writes `digits` planes for each table, from plane `first_digit` on, out of the integers at word
// `offset` of each cell. The last digit is all that is left of each. A team owns a tile of one table, in
// all its planes.
TILE_KERNEL(split_digits, Complex* planes, i64 first_digit, i64 digits, i64 bits, const u64* cells, i64 words,
            i64 offset, i64 limbs, const u64* layout, i64 tables, i64 length, const Complex* roots) {
    auto body = [&](i64 limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const i64 tiles_per_table = (length + TILE - 1) / TILE, t = tile / tiles_per_table;
            const Table table = table_at(layout, t);
            const Range range = tile_range(tile % tiles_per_table, length);
            const u64* first = cells + table.first * words + offset;
            const i64 count = table.prime;
            for (i64 digit = 0; digit < digits; ++digit) {
                Complex* plane = planes + ((first_digit + digit) * tables + t) * length;
                const i64 width = digit + 1 < digits ? bits : 62;
                FOR_LANES(j, range.begin, range.end) {
                    Complex x = {0, 0};
                    if (j < count) x.real = signed_digit(first + j * words, limbs, digit * bits, width);
                    if (j + length < count)
                        x.imag = signed_digit(first + (j + length) * words, limbs, digit * bits, width);
                    plane[j] = times(x, root(roots, j));
                }
            }
        }
    };
    WITH_LIMBS(body);
}

// Multiplies the spectra of two numbers digit by digit, as polynomials, into `digits` planes from
// `first_digit` on; with `add`, adds to them. A plane has `size` frequencies; a team owns 256.
TILE_KERNEL(multiply_spectra, Complex* products, i64 first_digit, i64 digits, const Complex* spectra, i64 a_first,
            i64 a_digits, i64 b_first, i64 b_digits, i64 size, i64 add) {
    FOR_EACH_TILE(tile) {
        const i64 begin = tile * 256, end = lesser(begin + 256, size);
        for (i64 digit = 0; digit < digits; ++digit) {
            Complex* __restrict__ sum = products + (first_digit + digit) * size;
            bool is_set = add;
            for (i64 i = greater(0ll, digit - b_digits + 1); i <= lesser(digit, a_digits - 1); ++i) {
                const Complex* a = spectra + (a_first + i) * size;
                const Complex* b = spectra + (b_first + digit - i) * size;
                if (is_set) FOR_LANES(f, begin, end) sum[f] = plus(sum[f], times(a[f], b[f]));
                else FOR_LANES(f, begin, end) sum[f] = times(a[f], b[f]);
                is_set = true;
            }
            if (!is_set) FOR_LANES(f, begin, end) sum[f] = {0, 0};
        }
    }
}

// Rounds the planes of V's digits, then W's, and adds the integers they make to the cells. With
// `cyclic`, entry r + p of the linear convolution wraps to bucket r, and as its quotient is one
// more it adds its V to W. Last, W gains `centre` times the cell's V. A team owns a tile of one
// table, and counts it in `doubtful` if an entry was far from any integer.
TILE_KERNEL(wrap_and_round, u64* cells, u64* doubtful, i64 v_limbs, i64 w_limbs, const Complex* planes,
            i64 v_digits, i64 w_digits, i64 bits, const u64* layout, i64 tables, i64 tiles_per_table, i64 length,
            const Complex* roots, i64 cyclic, u64 centre) {
    const double scale = 1.0 / length;
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const i64 t = tile / tiles_per_table;
            const Table table = table_at(layout, t);
            const Range range = tile_range(tile % tiles_per_table, table.prime);
            double doubt = 0;
            FOR_LANES(r, range.begin, range.end) {
                u64* __restrict__ cell = cells + (table.first + r) * (v_limbs + w_limbs);
                const Reader lower = reader(roots, length, scale, r);
                const Reader upper = cyclic ? reader(roots, length, scale, r + table.prime) : Reader{0, 0, 0};
                const Complex* plane = planes + t * length;
                for (i64 digit = 0; digit < v_digits; ++digit, plane += tables * length) {
                    const i64 wrapped = cyclic ? nearest(read_entry(plane, upper), doubt) : 0;
                    const i64 sum = (u64)nearest(read_entry(plane, lower), doubt) + wrapped;
                    add_shifted(cell, v_limbs, sum, digit * bits);
                    add_shifted(cell + v_limbs, w_limbs, wrapped, digit * bits);
                }
                for (i64 digit = 0; digit < w_digits; ++digit, plane += tables * length) {
                    const i64 sum = nearest(read_entry(plane, lower) + read_entry(plane, upper), doubt);
                    add_shifted(cell + v_limbs, w_limbs, sum, digit * bits);
                }
                add_multiple(cell + v_limbs, w_limbs, cell, v_limbs, centre);
            }
            doubt = team_max(doubt);
            if (lane() == 0 && doubt > 0.375) atomic_add(doubtful, 1);
        }
    };
    WITH_CELL_WIDTHS(body);
}

// Writes `count` floats as plane `number`. A thread owns one complex number.
KERNEL(load_floats, Complex* planes, i64 number, const double* values, i64 count, i64 length, const Complex* roots) {
    Complex* plane = planes + number * length;
    FOR_EACH(j) {
        const Complex x = {j < count ? values[j] : 0, j + length < count ? values[j + length] : 0};
        plane[j] = times(x, root(roots, j));
    }
}

// Adds the entries of one plane to `sums`. A thread owns one entry.
KERNEL(unload_floats, double* sums, const Complex* plane, i64 length, const Complex* roots) {
    const double scale = 1.0 / length;
    FOR_EACH(entry) sums[entry] += read_entry(plane, reader(roots, length, scale, entry));
}
