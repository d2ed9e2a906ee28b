// Reading terms out of buckets that hold exactly one.
#include "finds.cuh"
#include "lists.cuh"
#include "words.cuh"

// Returns whether the cell has W = quotient * V.
DEVICE bool is_multiple(const u64* cell, i64 v_limbs, i64 w_limbs, u64 quotient) {
    u64 carry = 0, difference = 0;
    for (i64 j = 0; j < w_limbs; ++j) {
        difference |= cell[v_limbs + j] ^ multiply_with_carry(limb(cell, v_limbs, j), quotient, carry);
    }
    return difference == 0;
}

// Returns the index (W / V) p + r that a cell's term has if it is alone there, or -1 unless that is a whole number in
// [0, span). An exact quotient is a product by an inverse modulo 2^64, so no division is needed at any width.
DEVICE i64 lone_index(const u64* cell, i64 v_limbs, i64 w_limbs, u64 prime, u64 residue, u64 span) {
    if (is_zero(cell, v_limbs) || residue >= span) return -1;
    i64 j = 0;
    while (j < v_limbs - 1 && cell[j] == 0) {
        ++j;
    }
    const i64 twos = 64 * j + trailing_zeros(cell[j]);
    const u64 quotient = bits_from(cell + v_limbs, w_limbs, twos) * invert_odd(bits_from(cell, v_limbs, twos));
    u64 high;
    const u64 multiple = multiply_wide(quotient, prime, high);
    if (high != 0 || multiple >= span - residue) return -1;
    return is_multiple(cell, v_limbs, w_limbs, quotient) ? (i64)(multiple + residue) : -1;
}

// Returns whether a table before that of `bucket` holds the same term alone.
DEVICE bool has_twin(const Tables& tables, i64 v_limbs, i64 w_limbs, u64 bucket, u64 index) {
    const u64* cell = &tables.cells[bucket * (v_limbs + w_limbs)];
    bool is_seen = false;
    for (i64 t = 0; t + 1 < tables.layout.count && tables.table(t + 1).first <= bucket; ++t) {
        const Place place = tables.place(index, tables.table(t));
        const u64* twin = tables.cell(place.cell, v_limbs + w_limbs);
        bool is_twin = is_multiple(twin, v_limbs, w_limbs, place.quotient);
        for (i64 j = 0; j < v_limbs; ++j) {
            is_twin &= twin[j] == cell[j];
        }
        is_seen |= is_twin;
    }
    return is_seen;
}

// Prefetches the cells that `has_twin` will read for this term. It does nothing on a GPU.
DEVICE void prefetch_twins(const Tables& tables, u64 bucket, u64 index) {
    for (i64 t = 0; BLOCK_THREADS == 1 && t + 1 < tables.layout.count && tables.table(t + 1).first <= bucket; ++t) {
        prefetch(tables.cells.row(tables.place(index, tables.table(t)).cell));
    }
}

// Filters a list of `count` cells, given as offsets from cell `first`, down to those that seem to hold one term alone.
// Writes the indices of those terms to `indices`, and returns their number. The whole thread block calls this together.
DEVICE int list_lone_cells(Offset* list, i64* indices, int count, u64 first, const Tables& tables, i64 v_limbs,
                           i64 w_limbs) {
    int lone = 0;
    i64 t = 0;
    FOR_ALL_THREADS(k, count) {
        const Offset offset = k < count ? list[k] : 0;
        const u64 bucket = first + offset;
        if (BLOCK_THREADS == 1) prefetch(tables.cells.row(first + list[lesser(k + 12, count - 1)]));
        while (t + 1 < tables.layout.count && tables.table(t + 1).first <= bucket) {
            ++t;
        }
        const Table table = tables.table(t);
        const Division row =
            tables.rows > 1 ? divide(bucket - table.first, table.prime) : Division{0, bucket - table.first};
        const u64* cell = &tables.cells[bucket * (v_limbs + w_limbs)];
        const i64 index =
            k < count ? lone_index(cell, v_limbs, w_limbs, table.prime.value, row.remainder, tables.pitch.value) : -1;
        const int place = block_append(index >= 0, lone);
        if (index >= 0) {
            list[place] = offset;
            indices[place] = index + row.quotient * tables.pitch.value;
        }
    }
    block_sync();
    return lone;
}

// Runs one round of recovery, which adds to `finds` the terms that seem to be alone in a cell. A thread block owns a
// tile of cells, and its slots.
//
// If `changed` is empty, that is all. Otherwise the tables are being peeled: a term that is alone in several tables is
// found in the first only, and unless `is_first` only flagged cells are read. Their flags are lowered, except where no
// slot is left.
TILE_KERNEL(recover, OutFinds finds, i64 round, Out<u8> changed, i64 is_first, Tables tables) {
    REQUIRE(tables.is_valid() && items <= tiles_in(tables.cells.count) &&
            finds.covers(round + 1, items, tables.v_limbs));
    REQUIRE(finds.indices.count >= tables.cells.count &&
            (changed.covers(tables.cells.count) || (is_first && !changed.count)));
    constexpr int AHEAD = 8;
    BLOCK_SHARED Offset list[TILE];
    BLOCK_SHARED i64 indices[TILE];
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH_TILE(tile) {
            const Range range = tile_range(tile, tables.cells.count);
            const i64 first_slot = finds.first_slot(round, tile);
            const i64 room = range.end - first_slot;
            REQUIRE(room >= 0);
            int count = range.end - range.begin, found = 0;
            if (is_first) {
                FOR_THREADS(k, 0, count) {
                    list[k] = k;
                }
            } else {
                count = list_raised(list, &changed[range.begin], count);
            }
            if (changed.count && count) {
                FOR_THREADS(cell, range.begin, range.end) {
                    changed[cell] = 0;
                }
            }
            count = list_lone_cells(list, indices, count, range.begin, tables, v_limbs, w_limbs);
            FOR_ALL_THREADS(k, count) {
                const u64 bucket = range.begin + (k < count ? list[k] : 0);
                if (changed.count && k + AHEAD < count) {
                    prefetch_twins(tables, range.begin + list[k + AHEAD], indices[k + AHEAD]);
                }
                const bool is_new =
                    k < count && !(changed.count && has_twin(tables, v_limbs, w_limbs, bucket, indices[k]));
                const int place = block_append(is_new, found);
                if (!is_new) continue;
                if (place < room) {
                    finds.indices[first_slot + place] = indices[k];
                    finds.sources[first_slot + place] = bucket;
                } else {
                    changed[bucket] = 1;
                }
            }
            const Range slots = {first_slot, first_slot + lesser((i64)found, room)};
            block_sync();
            for_words(slots, v_limbs, [&](i64 slot, i64 j) INLINED {
                finds.values[slot * v_limbs + j] = tables.cells[finds.sources[slot] * (v_limbs + w_limbs) + j];
            });
            if (thread_rank() == 0) finds.counters.row(round)[tile] = slots.end - slots.begin;
        }
    };
    WITH_CELL_WIDTHS(tables, body);
}

// Copies the finds to `terms`, round by round, and their cells to `sources` unless that is empty. `ends` holds the
// running totals of the finds' counters. A thread block owns the slots of a tile.
TILE_KERNEL(collect_finds, OutTerms terms, Out<i64> sources, Finds finds, In<i64> ends) {
    REQUIRE(finds.covers(ends.count, items, terms.values.words) && ends.words >= items &&
            terms.covers(terms.indices.count, terms.values.words));
    REQUIRE(!sources.count || sources.covers(terms.indices.count));
    FOR_EACH_TILE(tile) {
        for (i64 round = 0; round < ends.count; ++round) {
            const Range slots = finds.slots(round, tile);
            const i64 shift = ends.row(round)[tile] - slots.end;
            REQUIRE(slots.begin + shift >= 0 && slots.end + shift <= terms.indices.count);
            FOR_THREADS(slot, slots.begin, slots.end) {
                terms.indices[slot + shift] = finds.indices[slot];
                if (sources.count) sources[slot + shift] = finds.sources[slot];
            }
            for_words(slots, terms.values.words,
                      [&](i64 slot, i64 j) INLINED { terms.values.row(slot + shift)[j] = finds.values.row(slot)[j]; });
        }
    }
}
