// Finding and changing the width, in words, of wide integers.
#include "words.cuh"

// Copies the integers to `resized`, cut or extended to its width. They are extended by their sign if `is_signed`, and
// else by zeros. A thread block owns a stripe.
TILE_KERNEL(resize_integers, Out<u64> resized, In<u64> values, i64 is_signed) {
    REQUIRE(values.count >= resized.count && values.words > 0);
    FOR_EACH_TILE(stripe) {
        for_words(stripe_range(stripe, resized.count, resized.words), resized.words, [&](i64 i, i64 j) INLINED {
            resized.row(i)[j] = is_signed || j < values.words ? limb(values.row(i), values.words, j) : 0;
        });
    }
}

// Raises flag j, for j > 0, if it is the highest limb that some integer needs. A thread owns an integer.
KERNEL(mark_highest_limbs, Out<u8> highest, In<u64> values) {
    REQUIRE(highest.covers(values.words) && values.count >= items);
    const i64 limbs = values.words;
    auto body = [&](i64 limbs) INLINED {
        u64 seen = 0;  // the first 64 flags are gathered here, as all threads raise the same few
        FOR_EACH(i) {
            const u64* x = &values[i * limbs];
            i64 top = 0;
            for (i64 j = 1; j < limbs; ++j) {
                top = greater(top, j * (x[j] != sign_mask(x, j)));
            }
            if (top < 64) {
                seen |= 1ull << top;
            } else {
                raise_flag(&highest[top]);
            }
        }
        for (seen &= ~1ull; seen; seen &= seen - 1) {
            raise_flag(&highest[trailing_zeros(seen)]);
        }
    };
    WITH_LIMBS(body);
}
