// Evaluating sparse polynomials for the final check. Sums of field elements that cross teams are
// kept as four words: the totals of the low and high 32 bits of the real part, then the imaginary.
#include "field.cuh"
#include "partners.cuh"

DEVICE u64 quarter(Element x, i64 number) {
    return (number < 2 ? x.real : x.imag) >> (32 * (number & 1)) & 0xffffffffu;
}

DEVICE void add_to_total(const Field& f, u64* total, Element share) {
    const auto sum = [&](u64 a, u64 b) { return add(f, a, b); };
    const Element x = {team_reduce(share.real, sum), team_reduce(share.imag, sum)};
    FOR_LANES(number, 0, 4) atomic_add(total + number, quarter(x, number));
}

// A point of the field, times R; `one` is R mod P.
struct Point {
    u64 prime, real, imag, one;
    FIELDS(prime, real, imag, one)
};

// A team owns one row of the table of powers.
TILE_KERNEL(tabulate_powers, Out<u64> table, i64 bits, Point point) {
    FOR_EACH_TILE(row)
        fill_power_row(field_of(point.prime), (Element*)table.data, row, bits, {point.real, point.imag}, point.one);
}

// Adds sum(value * point^index) / R^limbs to `total`. A team owns a tile of terms. Indices that
// are not increasing within [0, span) are counted in total[4], and their tile is left out.
TILE_KERNEL(evaluate, Out<u64> total, Terms terms, i64 span, Powers powers) {
    const Field f = field_of(powers.prime);
    const i64 *indices = terms.indices.data, limbs = terms.values.words;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, terms.indices.count);
        u64 faults = 0;
        FOR_LANES(i, range.begin, range.end)
            faults += ((u64)indices[i] >= (u64)span) | (i > 0 && indices[i] <= indices[i - 1]);
        faults = team_sum(faults);
        if (faults) {
            if (lane() == 0) atomic_add(&total[4], faults);
            continue;
        }
        Element share;
        auto body = [&](i64 limbs) INLINED {
            share = evaluate_range(f, indices, terms.values.data, limbs, range, powers.elements(), powers.bits);
        };
        WITH_LIMBS(body);
        add_to_total(f, total.data, share);
    }
}

// Writes value * point^index / R^limbs as four rows of quarters, from column 1 on. A thread owns a term.
KERNEL(evaluate_terms, Out<u64> quarters, Terms terms, Powers powers) {
    const Field f = field_of(powers.prime);
    FOR_EACH(i) {
        const Element value = {residue(f, terms.values.row(i), terms.values.words), 0};
        const Element term = times_power(f, value, terms.indices[i], powers.elements(), powers.bits);
        for (i64 number = 0; number < 4; ++number) quarters.row(number)[i + 1] = quarter(term, number);
    }
}

// Adds to `total` each term of `a` times the sum of its partners in `b`, over R^(limbs + 2).
// `running` holds the running totals, modulo 2^64, of b's quarters. A team owns a tile of `a`.
TILE_KERNEL(evaluate_band, Out<u64> total, Terms a, Partners partners, In<u64> running, Powers powers) {
    const Field f = field_of(powers.prime);
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, a.indices.count);
        Element sum = {0, 0};
        FOR_LANES(i, range.begin, range.end) {
            const i64 count = partners.count(i);
            if (count == 0) continue;
            const auto part = [&](i64 number) {
                const u64 *low = running.row(number) + partners.firsts[i], *high = low + running.words;
                return dot(f, low[count] - low[0], 1, high[count] - high[0], 1ull << 32);
            };
            const Element term = multiply(f, {part(0), part(2)}, {residue(f, a.values.row(i), a.values.words), 0});
            sum = add(f, sum, times_power(f, term, a.indices[i], powers.elements(), powers.bits));
        }
        add_to_total(f, total.data, sum);
    }
}
