// Folding terms modulo the primes of a batch.
#include "tables.cuh"

// With x = q p + r, adds each term's value to V[r] and q - centre times its value to W[r] in every
// table, or subtracts them. With `mark`, it raises `changed` for each cell it alters. An item is a
// term in a table, so the grain is `count`: a thread owns an item on the GPU, and a table on the host.
KERNEL(fold, u64* cells, u8* changed, const i64* indices, const u64* values, i64 count, i64 limbs,
       const u64* layout, i64 v_limbs, i64 w_limbs, u64 centre, i64 subtract, i64 mark) {
    constexpr i64 AHEAD = 16;
    const u64 flip = subtract ? ~0ull : 0;
    auto with_limbs = [&](i64 v_limbs, i64 w_limbs, i64 limbs) INLINED {
        Table table = {};
        i64 table_end = 0;
        FOR_EACH(item) {
            if (item >= table_end) {
                table = table_at(layout, item / count);
                table_end = (item / count + 1) * count;
            }
            const i64 term = item - (table_end - count);
            u64* first = cells + table.first * (v_limbs + w_limbs);
            prefetch(first + divide(indices[lesser(term + AHEAD, count - 1)], table).remainder * (v_limbs + w_limbs));
            const Division place = divide(indices[term], table);
            const u64* value = values + term * limbs;
            u64* cell = first + place.remainder * (v_limbs + w_limbs);
            const u64 below = place.quotient < centre ? ~0ull : 0;
            const u64 distance = (place.quotient - centre + below) ^ below;
            accumulate_multiple(cell, v_limbs, value, limbs, 1, flip);
            accumulate_multiple(cell + v_limbs, w_limbs, value, limbs, distance, flip ^ below);
            if (mark) raise_flag(changed + table.first + place.remainder);
        }
    };
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        if (limbs == v_limbs) with_limbs(v_limbs, w_limbs, v_limbs);
        else with_limbs(v_limbs, w_limbs, limbs);
    };
    WITH_CELL_WIDTHS(body);
}
