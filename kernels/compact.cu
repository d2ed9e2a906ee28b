// Stream compaction: keeping the flagged terms, in order. Flags are zero or one.
#include "lists.cuh"
#include "words.cuh"

// Writes to `counts` how many flags of each tile are set. A thread block owns a tile of flags.
TILE_KERNEL(count_kept, Out<i64> counts, In<u8> keep) {
    REQUIRE(counts.covers(items) && keep.words == 1);
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, keep.count);
        Offset count = 0;
        FOR_THREADS(i, range.begin, range.end) {
            count += keep[i];
        }
        const int total = block_sum((int)count);
        if (thread_rank() == 0) counts[tile] = total;
    }
}

// Copies the flagged terms to `kept`, in order. `ends` holds the running totals of the counts of `count_kept`. Terms
// without indices are those of a dense vector. A thread block owns a tile of flags.
TILE_KERNEL(compact, OutTerms kept, Terms terms, In<u8> keep, In<i64> ends) {
    REQUIRE(keep.words == 1 && items <= tiles_in(keep.count) && ends.covers(items) &&
            kept.covers(0, terms.values.words));
    REQUIRE(terms.values.count >= keep.count && (terms.indices.count == 0 || terms.indices.covers(keep.count)));
    BLOCK_SHARED Offset list[TILE];
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, keep.count);
        const i64 first = tile ? ends[tile - 1] : 0;
        if (first == ends[tile]) continue;
        const int count = list_raised(list, &keep[range.begin], range.end - range.begin);
        REQUIRE(first >= 0 && kept.covers(first + count, kept.values.words));
        FOR_THREADS(k, 0, count) {
            kept.indices[first + k] =
                terms.indices.count ? terms.indices[range.begin + list[k]] : range.begin + list[k];
        }
        for_words({0, count}, kept.values.words, [&](i64 k, i64 j) INLINED {
            kept.values.row(first + k)[j] = terms.values.row(range.begin + list[k])[j];
        });
        block_sync();  // the next tile writes the list again
    }
}
