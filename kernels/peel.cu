// The second half of a round of peeling: the terms that recover.cu has found are taken out of the hash tables, which
// leaves other terms alone in their cells.
#include "finds.cuh"
#include "fold.cuh"

// Subtracts a round's finds from every table, and flags the cells that this changes. An item is the finds of one of the
// `tiles` in a table, and the grain a table: a thread block owns an item on the GPU, and a table on the host.
TILE_KERNEL(subtract_finds, OutTables tables, Out<u8> changed, Finds finds, i64 round, Divisor tiles) {
    REQUIRE(tables.is_valid() && changed.covers(tables.cells.count) && tiles.is_valid());
    REQUIRE(finds.covers(round + 1, tiles.value, tables.v_limbs) && items <= tables.layout.count * (i64)tiles.value);
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH_TILE(item) {
            const Division at = divide(item, tiles);
            const Table table = tables.table(at.quotient);
            const Range slots = finds.slots(round, at.remainder);
            const auto fetch = [&](i64 slot) INLINED {
                if (slot < slots.end) prefetch(tables.cells.row(tables.place(finds.indices[slot], table).cell));
            };
            for (i64 slot = slots.begin; slot < slots.begin + FOLD_AHEAD; ++slot) {
                fetch(slot);
            }
            FOR_THREADS(slot, slots.begin, slots.end) {
                fetch(slot + FOLD_AHEAD);
                const Place place = tables.place(finds.indices[slot], table);
                fold_value(tables.cell(place.cell, v_limbs + w_limbs), v_limbs, w_limbs, &finds.values[slot * v_limbs],
                           v_limbs, place.quotient, 0, ~0ull);
                raise_flag(&changed[place.cell]);
            }
        }
    };
    WITH_CELL_WIDTHS(tables, body);
}
