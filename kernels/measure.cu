// Norms and extremes of wide integers, tile by tile. combine.cu joins the tiles.
#include "wide.cuh"

// Writes six statistics of each tile to its column of `partials`, taking from each row the integer x in the words that
// `integer` names. They are the sums of |x|, x^2 and [x != 0], then the greatest bit length of |x|, [x < 0] and [x
// differs from the first]. The sums may be infinite. A thread block owns a tile.
TILE_KERNEL(measure_integers, Out<double> partials, In<u64> integers, Limbs integer) {
    REQUIRE(partials.count >= 6 && partials.words >= items && integer.offset >= 0 && integer.count > 0 &&
            integer.offset + integer.count <= integers.words);
    const u64* rows = integers.data;
    const i64 count = integers.count;
    const i64 words = integers.words;
    const i64 offset = integer.offset;
    const i64 limbs = integer.count;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, count);
        double sum = 0, squares = 0;
        i64 nonzero = 0, bits = 0;
        u64 signs = 0, variety = 0;
        u64 low_bits = 0, high_bits = 0;
        const auto without_branches = [&](bool is_double) INLINED {
            FOR_THREADS(i, range.begin, range.end) {
                const u64* x = rows + i * words + offset;
                const u64 low = x[0];
                const u64 sign = sign_mask(x, 1 + is_double);
                const u64 high = is_double ? x[1] : sign;
                // With the low limb read as signed, the two parts cannot cancel.
                const double upper = is_double ? ((double)(i64)high + (double)(i64)(low >> 63)) * 0x1p64 : 0;
                const double size = fabs(is_double ? upper + (double)(i64)low : (double)(i64)low);
                sum += size;
                squares += size * size;
                nonzero += (low | high) != 0;
                low_bits |= (low ^ sign) - sign;
                if (is_double) high_bits |= (high ^ sign) + (sign & (low == 0));
                signs |= sign;
                variety |= (low ^ rows[offset]) | (is_double ? high ^ rows[offset + 1] : 0);
            }
            bits = high_bits ? 128 - leading_zeros(high_bits) : low_bits ? 64 - leading_zeros(low_bits) : 0;
        };
        if (limbs == 1) {
            without_branches(false);
        } else if (limbs == 2) {
            without_branches(true);
        } else {
            FOR_THREADS(i, range.begin, range.end) {
                const u64* x = rows + i * words + offset;
                variety |= compare(x, rows + offset, limbs) != 0;
                if (is_zero(x, limbs)) continue;
                const Magnitude m = magnitude(x, limbs);
                double size = 0;
                for (i64 j = m.highest; j >= 0; --j) {
                    size = size * 0x1p64 + (double)limb(m, j);
                }
                sum += size;
                squares += size * size;
                nonzero += 1;
                bits = greater(bits, bit_length(m));
                signs |= m.sign;
            }
        }
        const double results[] = {block_sum(sum),
                                  block_sum(squares),
                                  block_sum((double)nonzero),
                                  block_max((double)bits),
                                  block_max((double)(signs >> 63)),
                                  block_max(variety ? 1.0 : 0.0)};
        if (thread_rank() == 0) {
            for (int row = 0; row < 6; ++row) {
                partials.row(row)[tile] = results[row];
            }
        }
    }
}
