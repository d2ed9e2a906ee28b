// Reading terms out of buckets that hold exactly one.
#include "tables.cuh"

// Whether W = quotient * V.
DEVICE bool is_multiple(const u64* cell, i64 v_limbs, i64 w_limbs, u64 quotient) {
    u64 carry = 0, difference = 0;
    for (i64 j = 0; j < w_limbs; ++j)
        difference |= cell[v_limbs + j] ^ multiply_with_carry(limb(cell, v_limbs, j), quotient, carry);
    return difference == 0;
}

// The index (W / V) p + r, or -1 unless that is a whole number in [0, span). An exact quotient is
// a product by an inverse modulo 2^64, so no division is needed at any width.
DEVICE i64 lone_index(const u64* cell, i64 v_limbs, i64 w_limbs, u64 prime, u64 residue, u64 span) {
    if (is_zero(cell, v_limbs) || residue >= span) return -1;
    i64 j = 0;
    while (j < v_limbs - 1 && cell[j] == 0) ++j;
    const i64 twos = 64 * j + trailing_zeros(cell[j]);
    const u64 quotient = bits_from(cell + v_limbs, w_limbs, twos) * invert_odd(bits_from(cell, v_limbs, twos));
    u64 high;
    const u64 multiple = multiply_wide(quotient, prime, high);
    if (high != 0 || multiple >= span - residue) return -1;
    return is_multiple(cell, v_limbs, w_limbs, quotient) ? (i64)(multiple + residue) : -1;
}

// A thread owns one of the listed buckets, and writes the index it yields and whether it yields
// one. With `once`, a term that is alone in several tables is yielded by the first of them only.
KERNEL(recover, i64* indices, u8* found, const i64* buckets, const u64* cells, const u64* layout, i64 tables,
       i64 v_limbs, i64 w_limbs, i64 span, i64 once) {
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        const auto drop_if_seen = [&](i64 item) INLINED {
            const u64 bucket = buckets[item], index = indices[item];
            const u64* cell = cells + bucket * (v_limbs + w_limbs);
            bool is_seen = false;
            for (i64 earlier = 0; earlier + 1 < tables && table_at(layout, earlier + 1).first <= bucket; ++earlier) {
                const Table other = table_at(layout, earlier);
                const Division place = divide(index, other);
                const u64* twin = cells + (other.first + place.remainder) * (v_limbs + w_limbs);
                bool is_twin = is_multiple(twin, v_limbs, w_limbs, place.quotient);
                for (i64 j = 0; j < v_limbs; ++j) is_twin &= twin[j] == cell[j];
                is_seen |= is_twin;
            }
            indices[item] = index | -(u64)is_seen;
            found[item] = !is_seen;
        };
        // The host looks at a term's earlier buckets only once they have had time to reach the cache.
        constexpr u64 DELAY = LANES == 1 ? 8 : 1;
        i64 waiting[DELAY], slot = 0;
        for (i64& item : waiting) item = -1;
        i64 t = 0;  // buckets are listed in increasing order
        FOR_EACH(item) {
            prefetch(cells + buckets[lesser(item + 12, items - 1)] * (v_limbs + w_limbs));
            const u64 bucket = buckets[item];
            while (t + 1 < tables && table_at(layout, t + 1).first <= bucket) ++t;
            const Table table = table_at(layout, t);
            const u64* cell = cells + bucket * (v_limbs + w_limbs);
            const i64 index = lone_index(cell, v_limbs, w_limbs, table.prime, bucket - table.first, span);
            indices[item] = index;
            found[item] = index >= 0;
            if (index < 0 || !once || t == 0) continue;
            if (waiting[slot] >= 0) drop_if_seen(waiting[slot]);
            waiting[slot] = item;
            slot = (slot + 1) % DELAY;
            for (i64 earlier = 0; earlier < t; ++earlier) {
                const Table other = table_at(layout, earlier);
                prefetch(cells + (other.first + divide(index, other).remainder) * (v_limbs + w_limbs));
            }
        }
        for (const i64 item : waiting)
            if (item >= 0) drop_if_seen(item);
    };
    WITH_CELL_WIDTHS(body);
}

// Adds the number of non-zero cells of each table to `counts`. A team owns a tile of one table.
TILE_KERNEL(count_occupied, u64* counts, const u64* cells, const u64* layout, i64 tiles_per_table, i64 words) {
    FOR_EACH_TILE(tile) {
        const i64 t = tile / tiles_per_table;
        const Table table = table_at(layout, t);
        const Range range = tile_range(tile % tiles_per_table, table.prime);
        u64 count = 0;
        const u64* first = cells + table.first * words;
        auto body = [&](i64 limbs) INLINED {
            FOR_LANES(r, range.begin, range.end) count += !is_zero(first + r * limbs, limbs);
        };
        const i64 limbs = words;
        WITH_LIMBS(body);
        count = team_sum(count);
        if (lane() == 0) atomic_add(counts + t, count);
    }
}
