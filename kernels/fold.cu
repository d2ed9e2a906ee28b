// Folding terms modulo the primes of a batch.
#include "tables.cuh"

// With x = q p + r, adds each term's value to V[r] and q - centre times its value to W[r] in every
// table, or subtracts them. It raises `changed`, unless that is empty, for each cell it alters. An item
// is a term in a table, and the grain a table: a thread owns an item on the GPU, and a table on the host.
KERNEL(fold, OutTables tables, Out<u8> changed, Terms terms, u64 centre, i64 subtract) {
    constexpr i64 AHEAD = 16;
    const u64 flip = subtract ? ~0ull : 0;
    const i64 count = terms.indices.count;
    auto with_limbs = [&](i64 v_limbs, i64 w_limbs, i64 limbs) INLINED {
        Table table = {};
        i64 table_end = 0;
        FOR_EACH(item) {
            if (item >= table_end) {
                table = tables.table(item / count);
                table_end = (item / count + 1) * count;
            }
            const i64 term = item - (table_end - count), words = v_limbs + w_limbs;
            prefetch(&tables.cells[tables.place(terms.indices[lesser(term + AHEAD, count - 1)], table).cell * words]);
            const Place place = tables.place(terms.indices[term], table);
            const u64* value = &terms.values[term * limbs];
            u64* cell = &tables.cells[place.cell * words];
            const u64 below = place.quotient < centre ? ~0ull : 0;
            const u64 distance = (place.quotient - centre + below) ^ below;
            accumulate_multiple(cell, v_limbs, value, limbs, 1, flip);
            accumulate_multiple(cell + v_limbs, w_limbs, value, limbs, distance, flip ^ below);
            if (changed.count) raise_flag(&changed[place.cell]);
        }
    };
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        if (terms.values.words == v_limbs) with_limbs(v_limbs, w_limbs, v_limbs);
        else with_limbs(v_limbs, w_limbs, terms.values.words);
    };
    WITH_CELL_WIDTHS(tables, body);
}
