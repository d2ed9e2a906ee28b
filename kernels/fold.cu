// Folding terms into hash tables, each modulo its own prime.
#include "fold.cuh"

// Adds the terms, of which there are `size`, to every table as `fold_value` says, or subtracts them. An item is a term
// in a table, and the grain a table: a thread owns an item on the GPU, and a table on the host.
KERNEL(fold, OutTables tables, Terms terms, Divisor size, u64 centre, i64 subtract) {
    REQUIRE(tables.is_valid() && size.is_valid() && terms.covers() && size.value <= (u64)terms.indices.count &&
            items <= tables.layout.count * (i64)size.value);
    const u64 flip = subtract ? ~0ull : 0;
    const i64 count = size.value;
    auto with_limbs = [&](i64 v_limbs, i64 w_limbs, i64 limbs) INLINED {
        Table table = {};
        i64 table_end = 0;
        FOR_EACH(item) {
            if (item >= table_end) {
                const i64 t = divide(item, size).quotient;
                table = tables.table(t);
                table_end = (t + 1) * count;
            }
            const i64 term = item - (table_end - count);
            const i64 words = v_limbs + w_limbs;
            prefetch(
                &tables.cells[tables.place(terms.indices[lesser(term + FOLD_AHEAD, count - 1)], table).cell * words]);
            const Place place = tables.place(terms.indices[term], table);
            fold_value(tables.cell(place.cell, words), v_limbs, w_limbs, &terms.values[term * limbs], limbs,
                       place.quotient, centre, flip);
        }
    };
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        if (BLOCK_THREADS == 1 && terms.values.words == v_limbs) {
            with_limbs(v_limbs, w_limbs, v_limbs);
        } else {
            with_limbs(v_limbs, w_limbs, terms.values.words);
        }
    };
    WITH_CELL_WIDTHS(tables, body);
}
