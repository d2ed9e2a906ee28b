// The finds: the terms that the rounds of recovery have read out of the hash tables so far. Each tile of cells has TILE
// slots of its own, which it fills in order, so no thread block waits for another and the host need not learn a count
// between rounds. Row r of `counters` holds how many each tile found in round r. A term's source is the cell that gave
// it.
#pragma once
#include "tables.cuh"

template <class Index, class Word>
struct FindsOf {
    Array<Index> indices;
    Array<Word> values;
    Array<Index> sources, counters;
    FIELDS(indices, values, sources, counters)

    // Returns whether there is a counter for each of so many rounds and tiles, and every slot has a value of `words`
    // words.
    METHOD bool covers(i64 rounds, i64 tiles, i64 words) const {
        const bool has_slots =
            indices.words == 1 && values.covers(indices.count, words) && sources.covers(indices.count);
        return has_slots && rounds > 0 && counters.count >= rounds && counters.words >= tiles;
    }

    // Returns the first slot of a tile that the rounds before `round` have left free.
    METHOD i64 first_slot(i64 round, i64 tile) const {
        i64 slot = tile * TILE;
        for (i64 earlier = 0; earlier < round; ++earlier) {
            slot += counters.row(earlier)[tile];
        }
        REQUIRE((u64)slot <= (u64)indices.count);
        return slot;
    }

    // Returns the slots that a tile filled in this round.
    METHOD Range slots(i64 round, i64 tile) const {
        const i64 first = first_slot(round, tile);
        const i64 count = counters.row(round)[tile];
        REQUIRE((u64)count <= (u64)(indices.count - first));
        return {first, first + count};
    }
};
using Finds = FindsOf<const i64, const u64>;
using OutFinds = FindsOf<i64, u64>;
