// Gathering and scattering rows of words. words.cuh says what a stripe is.
#include "words.cuh"

// Copies row positions[i] of `rows` to row i of `gathered`, or its first words if that is narrower. A thread block owns
// a stripe of the positions.
TILE_KERNEL(gather_rows, Out<u64> gathered, In<u64> rows, In<i64> positions) {
    REQUIRE(positions.words == 1 && gathered.count >= positions.count && gathered.words <= rows.words);
    FOR_EACH_TILE(stripe) {
        for_words(stripe_range(stripe, positions.count, gathered.words), gathered.words,
                  [&](i64 i, i64 j) INLINED { gathered.row(i)[j] = rows.at(positions[i])[j]; });
    }
}

// Copies term positions[i] of `terms` to term i of `gathered`. A thread block owns a stripe of the positions.
TILE_KERNEL(gather_terms, OutTerms gathered, Terms terms, In<i64> positions) {
    REQUIRE(positions.words == 1 && gathered.covers(positions.count, terms.values.words) && terms.indices.words == 1);
    const i64 words = terms.values.words;
    FOR_EACH_TILE(stripe) {
        const Range range = stripe_range(stripe, positions.count, words);
        FOR_THREADS(i, range.begin, range.end) {
            gathered.indices[i] = *terms.indices.at(positions[i]);
        }
        for_words(range, words,
                  [&](i64 i, i64 j) INLINED { gathered.values.row(i)[j] = terms.values.at(positions[i])[j]; });
    }
}

// Copies row i of `rows` to row positions[i] of `scattered`. The positions must be distinct. A thread block owns a
// stripe of them.
TILE_KERNEL(scatter_rows, Out<u64> scattered, In<u64> rows, In<i64> positions) {
    REQUIRE(positions.words == 1 && rows.covers(positions.count, scattered.words));
    FOR_EACH_TILE(stripe) {
        for_words(stripe_range(stripe, positions.count, rows.words), rows.words,
                  [&](i64 i, i64 j) INLINED { scattered.at(positions[i])[j] = rows.row(i)[j]; });
    }
}
