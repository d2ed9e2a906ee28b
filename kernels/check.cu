// Evaluating sparse polynomials for the final check.
#include "totals.cuh"

// A point of the field, times R; `one` is R mod P.
struct Point {
    u64 prime, real, imag, one;
    FIELDS(prime, real, imag, one)
};

// Fills the table of the point's powers that `times_power` reads. A thread block owns one row of 2^bits powers.
TILE_KERNEL(tabulate_powers, Out<u64> table, i64 bits, Point point) {
    REQUIRE(bits >= 0 && bits <= 30 && table.covers(items << bits, 2));
    FOR_EACH_TILE(row) {
        fill_power_row(field_of(point.prime), (Element*)table.data, row, bits, {point.real, point.imag}, point.one);
    }
}

// Adds sum(value * point^index) / R^limbs to `total`. A thread block owns a tile of terms. Indices that
// are not increasing within [0, span) are counted in total[4], and their tile is left out.
TILE_KERNEL(evaluate, Out<u64> total, Terms terms, i64 span, Powers powers) {
    REQUIRE(total.covers(5) && terms.covers() && items <= tiles_in(terms.indices.count) && powers.reach(span - 1));
    const Field f = field_of(powers.prime);
    const i64* indices = terms.indices.data;
    const i64 limbs = terms.values.words;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, terms.indices.count);
        u64 faults = 0;
        FOR_THREADS(i, range.begin, range.end) {
            faults += ((u64)indices[i] >= (u64)span) | (i > 0 && indices[i] <= indices[i - 1]);
        }
        faults = block_sum(faults);
        if (faults) {
            if (thread_rank() == 0) atomic_add(&total[4], faults);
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
