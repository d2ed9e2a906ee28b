// Counting how many cells of the hash tables are occupied.
#include "tables.cuh"

// Adds the number of non-zero cells of each table to `counts`. A thread block owns a tile of one table.
TILE_KERNEL(count_occupied, Out<u64> counts, Tables tables, Divisor tiles_per_table) {
    REQUIRE(tables.is_valid() && tiles_per_table.is_valid() && counts.words == 1);
    REQUIRE(items <= lesser(counts.count, tables.layout.count) * (i64)tiles_per_table.value);
    FOR_EACH_TILE(tile) {
        const Division at = divide(tile, tiles_per_table);
        const i64 t = at.quotient;
        const i64 limbs = tables.cells.words;
        const Table table = tables.table(t);
        const Range range = tile_range(at.remainder, tables.rows * table.prime.value);
        u64 count = 0;
        const u64* first = tables.cells.rows(table.first, tables.rows * table.prime.value);
        auto body = [&](i64 limbs) INLINED {
            FOR_THREADS(r, range.begin, range.end) {
                count += !is_zero(first + r * limbs, limbs);
            }
        };
        WITH_LIMBS(body);
        count = block_sum(count);
        if (thread_rank() == 0) atomic_add(&counts[t], count);
    }
}
