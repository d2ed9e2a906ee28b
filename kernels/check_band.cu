// The operands' side of the final check under a window, where only the pairs whose indices sum into the window count.
#include "partners.cuh"
#include "totals.cuh"

// Writes value * point^index / R^limbs of each term to the four rows of `quarters`, from column 1 on. totals.cuh says
// what quarters are. A thread owns a term.
KERNEL(evaluate_terms, Out<u64> quarters, Terms terms, Powers powers) {
    REQUIRE(quarters.count >= 4 && quarters.words > items && terms.covers(items));
    const Field f = field_of(powers.prime);
    FOR_EACH(i) {
        REQUIRE(powers.reach(terms.indices[i]));
        const Element value = {residue(f, terms.values.row(i), terms.values.words), 0};
        const Element term = times_power(f, value, terms.indices[i], powers.elements(), powers.bits);
        for (i64 number = 0; number < 4; ++number) {
            quarters.row(number)[i + 1] = quarter(term, number);
        }
    }
}

// Adds to `total` each term of `a` times the sum of its partners in `b`, over R^(limbs + 2).
// `running` holds the running totals, modulo 2^64, of b's quarters. A thread block owns a tile of `a`.
TILE_KERNEL(evaluate_band, Out<u64> total, Terms a, Partners partners, In<u64> running, Powers powers) {
    REQUIRE(total.covers(4) && a.covers() && partners.covers(a.indices.count) && running.count >= 4);
    const Field f = field_of(powers.prime);
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, a.indices.count);
        Element sum = {0, 0};
        FOR_THREADS(i, range.begin, range.end) {
            const i64 count = partners.count(i);
            if (count == 0) continue;
            REQUIRE(partners.lie_below(i, running.words - 1) && powers.reach(a.indices[i]));
            const auto part = [&](i64 number) {
                const u64* low = running.row(number) + partners.firsts[i];
                const u64* high = low + running.words;
                return dot(f, low[count] - low[0], 1, high[count] - high[0], 1ull << 32);
            };
            const Element term = multiply(f, {part(0), part(2)}, {residue(f, a.values.row(i), a.values.words), 0});
            sum = add(f, sum, times_power(f, term, a.indices[i], powers.elements(), powers.bits));
        }
        add_to_total(f, total.data, sum);
    }
}
