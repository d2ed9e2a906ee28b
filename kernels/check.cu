// Evaluating sparse polynomials for the final check. Sums of field elements that cross teams are
// kept as four words: the totals of the low and high 32 bits of the real part, then the imaginary.
#include "field.cuh"

DEVICE u64 quarter(Element x, i64 number) {
    return (number < 2 ? x.real : x.imag) >> (32 * (number & 1)) & 0xffffffffu;
}

DEVICE void add_to_total(const Field& f, u64* total, Element share) {
    const auto sum = [&](u64 a, u64 b) { return add(f, a, b); };
    const Element x = {team_reduce(share.real, sum), team_reduce(share.imag, sum)};
    FOR_LANES(number, 0, 4) atomic_add(total + number, quarter(x, number));
}

// A team owns one row of the table of powers. The point comes times R.
TILE_KERNEL(tabulate_powers, u64* powers, i64 bits, u64 prime, u64 real, u64 imag, u64 one) {
    FOR_EACH_TILE(row) fill_power_row(field_of(prime), (Element*)powers, row, bits, {real, imag}, one);
}

// Adds sum(value * point^index) / R^limbs to `total`. A team owns a tile of terms. Indices that
// are not increasing within [0, span) are counted in total[4], and their tile is left out.
TILE_KERNEL(evaluate, u64* total, const i64* indices, const u64* values, i64 count, i64 limbs, i64 span,
            const u64* powers, i64 bits, u64 prime) {
    const Field f = field_of(prime);
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, count);
        u64 faults = 0;
        FOR_LANES(i, range.begin, range.end)
            faults += ((u64)indices[i] >= (u64)span) | (i > 0 && indices[i] <= indices[i - 1]);
        faults = team_sum(faults);
        if (faults) {
            if (lane() == 0) atomic_add(total + 4, faults);
        } else if (limbs == 1) {
            add_to_total(f, total, evaluate_range(f, indices, values, 1, range, (const Element*)powers, bits));
        } else if (limbs == 2) {
            add_to_total(f, total, evaluate_range(f, indices, values, 2, range, (const Element*)powers, bits));
        } else {
            add_to_total(f, total, evaluate_range(f, indices, values, limbs, range, (const Element*)powers, bits));
        }
    }
}

// Writes value * point^index / R^limbs as four rows of count + 1 quarters, from column 1 on. A
// thread owns a term.
KERNEL(evaluate_terms, i64* quarters, const i64* indices, const u64* values, i64 count, i64 limbs,
       const u64* powers, i64 bits, u64 prime) {
    const Field f = field_of(prime);
    FOR_EACH(i) {
        const Element value = {residue(f, values + i * limbs, limbs), 0};
        const Element term = times_power(f, value, indices[i], (const Element*)powers, bits);
        for (i64 number = 0; number < 4; ++number) quarters[number * (count + 1) + i + 1] = quarter(term, number);
    }
}

// Adds to `total` each term of `a` times the sum of its partners in `b`, over R^(limbs + 2).
// `running` holds the running totals, modulo 2^64, of b's quarters. A team owns a tile of `a`.
TILE_KERNEL(evaluate_band, u64* total, const i64* indices, const u64* values, i64 count, i64 limbs,
            const i64* firsts, const i64* counts, const u64* running, i64 b_count, const u64* powers, i64 bits,
            u64 prime) {
    const Field f = field_of(prime);
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, count);
        Element sum = {0, 0};
        FOR_LANES(i, range.begin, range.end) {
            if (counts[i] == 0) continue;
            const auto part = [&](i64 number) {
                const u64 *low = running + number * (b_count + 1) + firsts[i], *high = low + b_count + 1;
                return dot(f, low[counts[i]] - low[0], 1, high[counts[i]] - high[0], 1ull << 32);
            };
            const Element term = multiply(f, {part(0), part(2)}, {residue(f, values + i * limbs, limbs), 0});
            sum = add(f, sum, times_power(f, term, indices[i], (const Element*)powers, bits));
        }
        add_to_total(f, total, sum);
    }
}
