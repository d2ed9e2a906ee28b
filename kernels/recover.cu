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
KERNEL(recover, Out<i64> indices, Out<u8> found, In<i64> buckets, Tables tables, i64 once) {
    const i64 count = tables.layout.count;
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        const auto cell_at = [&](u64 number) INLINED { return &tables.cells[number * (v_limbs + w_limbs)]; };
        const auto drop_if_seen = [&](i64 item) INLINED {
            const u64 bucket = buckets[item], index = indices[item];
            const u64* cell = cell_at(bucket);
            bool is_seen = false;
            for (i64 earlier = 0; earlier + 1 < count && tables.table(earlier + 1).first <= bucket; ++earlier) {
                const Place place = tables.place(index, tables.table(earlier));
                const u64* twin = cell_at(place.cell);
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
            prefetch(cell_at(buckets[lesser(item + 12, items - 1)]));
            const u64 bucket = buckets[item];
            while (t + 1 < count && tables.table(t + 1).first <= bucket) ++t;
            const Table table = tables.table(t);
            const Division row = tables.rows > 1 ? divide(bucket - table.first, table.prime) : Division{0, bucket - table.first};
            i64 index = lone_index(cell_at(bucket), v_limbs, w_limbs, table.prime.value, row.remainder, tables.pitch.value);
            index += index < 0 ? 0 : row.quotient * tables.pitch.value;
            indices[item] = index;
            found[item] = index >= 0;
            if (index < 0 || !once || t == 0) continue;
            if (waiting[slot] >= 0) drop_if_seen(waiting[slot]);
            waiting[slot] = item;
            slot = (slot + 1) % DELAY;
            for (i64 earlier = 0; earlier < t; ++earlier) prefetch(cell_at(tables.place(index, tables.table(earlier)).cell));
        }
        for (const i64 item : waiting)
            if (item >= 0) drop_if_seen(item);
    };
    WITH_CELL_WIDTHS(tables, body);
}

// Adds the number of non-zero cells of each table to `counts`. A team owns a tile of one table.
TILE_KERNEL(count_occupied, Out<u64> counts, Tables tables, i64 tiles_per_table) {
    FOR_EACH_TILE(tile) {
        const i64 t = tile / tiles_per_table, limbs = tables.cells.words;
        const Table table = tables.table(t);
        const Range range = tile_range(tile % tiles_per_table, tables.rows * table.prime.value);
        u64 count = 0;
        const u64* first = tables.cells.row(table.first);
        auto body = [&](i64 limbs) INLINED {
            FOR_LANES(r, range.begin, range.end) count += !is_zero(first + r * limbs, limbs);
        };
        WITH_LIMBS(body);
        count = team_sum(count);
        if (lane() == 0) atomic_add(&counts[t], count);
    }
}
