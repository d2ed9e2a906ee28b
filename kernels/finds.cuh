// The terms that some rounds of recovery have found. Each tile of cells has TILE slots of its own, which
// it fills in order, so no team waits for another and the host need not learn a count between rounds.
// Row r of `tallies` holds how many each tile found in round r. A term's source is the cell that gave it.
#pragma once
#include "tables.cuh"

template <class Index, class Word>
struct FindsOf {
    Array<Index> indices;
    Array<Word> values;
    Array<Index> sources, tallies;
    FIELDS(indices, values, sources, tallies)

    METHOD i64 first_slot(i64 round, i64 tile) const {
        i64 slot = tile * TILE;
        for (i64 earlier = 0; earlier < round; ++earlier) slot += tallies.row(earlier)[tile];
        return slot;
    }

    METHOD Range slots(i64 round, i64 tile) const {
        const i64 first = first_slot(round, tile);
        return {first, first + tallies.row(round)[tile]};
    }
};
using Finds = FindsOf<const i64, const u64>;
using OutFinds = FindsOf<i64, u64>;
