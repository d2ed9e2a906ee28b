// Folding terms modulo the primes of a batch.
#include "tables.cuh"

// With x = q p + r, adds each term's value to V[r] and q - centre times its value to W[r] in every
// table, or subtracts them. A thread owns a term. With `mark`, it raises `changed` for each cell it alters.
KERNEL(fold, u64* cells, u8* changed, const i64* indices, const u64* values, i64 limbs, const u64* layout,
       i64 tables, i64 v_limbs, i64 w_limbs, u64 centre, i64 subtract, i64 mark) {
    constexpr i64 AHEAD = 12;
    const u64 flip = subtract ? ~0ull : 0;
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        for (i64 t = 0; t < tables; ++t) {
            const Table table = table_at(layout, t);
            u64* first = cells + table.first * (v_limbs + w_limbs);
            FOR_EACH(term) {
                const i64 later = indices[lesser(term + AHEAD, items - 1)];
                prefetch(first + divide(later, table).remainder * (v_limbs + w_limbs));
                const Division place = divide(indices[term], table);
                const u64* value = values + term * limbs;
                u64* cell = first + place.remainder * (v_limbs + w_limbs);
                add_multiple_atomically(cell, v_limbs, value, limbs, 1, flip);
                const u64 below = place.quotient < centre ? ~0ull : 0;
                const u64 distance = (place.quotient - centre + below) ^ below;
                add_multiple_atomically(cell + v_limbs, w_limbs, value, limbs, distance, flip ^ below);
                if (mark) raise_flag(changed + table.first + place.remainder);
            }
        }
    };
    WITH_CELL_WIDTHS(body);
}
