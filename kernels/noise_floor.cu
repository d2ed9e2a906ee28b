// Single entries of a product of floats, as dot products.
#include "launch.cuh"

// A vector in which every value with a real or imaginary part above `level` in magnitude reads as zero. Without indices
// it is dense, from `first` on.
struct Layer {
    In<i64> indices;
    In<double> values;
    i64 first;
    double level;
    FIELDS(indices, values, first, level)

    METHOD bool is_valid() const {
        return values.count > 0 && values.words > 0 && indices.words == 1 &&
               (!indices.count || indices.count == values.count);
    }

    // Returns the index of the term at this position.
    METHOD i64 index(i64 position) const { return indices.count ? indices[position] : first + position; }

    // Returns how many of the indices are below `key`.
    METHOD i64 below(i64 key) const {
        if (indices.count) return lower_bound(indices.data, 0, indices.count, key);
        return lesser(greater(key, first), first + values.count) - first;
    }

    // Returns the value at this position of a real vector, or zero if it is above the level.
    METHOD double real(i64 position) const {
        const double x = values[position];
        return fabs(x) <= level ? x : 0;
    }

    // Returns the value at this position as a complex number, or zero if a part of it is above the level.
    METHOD Complex number(i64 position) const {
        if (values.words == 1) return {real(position), 0};
        const double* x = values.row(position);
        return greater(fabs(x[0]), fabs(x[1])) <= level ? Complex{x[0], x[1]} : Complex{0, 0};
    }
};

// Adds the entries of x * y at the `targets` to `sums`. A thread block owns a target. It walks the terms of `x`
// that can reach it, and looks up the partner of each in `y`. Neither is empty.
TILE_KERNEL(add_entries, Out<double> sums, In<i64> targets, Layer x, Layer y) {
    REQUIRE(sums.count >= items && sums.words > 0 && targets.covers(items) && x.is_valid() && y.is_valid());
    const i64 lowest = y.index(0);
    const i64 highest = y.index(y.values.count - 1);
    const bool is_plain = sums.words == 1 && !y.indices.count;
    FOR_EACH_TILE(tile) {
        const i64 target = targets[tile];
        const i64 begin = x.below(target - highest);
        const i64 end = x.below(target - lowest + 1);
        double real = 0, imag = 0;
        if (is_plain && x.indices.count) {
            FOR_THREADS(i, begin, end) {
                real += x.real(i) * y.real(target - x.indices[i] - y.first);
            }
        } else if (is_plain && begin < end) {
            const i64 mirror = target - x.first - y.first;
            VECTORISE(reduction(+ : real))
            for (i64 i = begin + thread_rank(); i < end; i += BLOCK_THREADS) {
                real += x.real(i) * y.real(mirror - i);
            }
        } else {
            i64 j = y.values.count;
            FOR_THREADS(i, begin, end) {
                const i64 key = target - x.index(i);
                j = y.indices.count ? lower_bound_before(y.indices.data, j, key) : key - y.first;
                if (y.index(j) != key) continue;
                const Complex product = x.number(i) * y.number(j);
                real += product.real;
                imag += product.imag;
            }
        }
        real = block_sum(real);
        imag = block_sum(imag);
        if (thread_rank() == 0) {
            sums.row(tile)[0] += real;
            if (sums.words == 2) sums.row(tile)[1] += imag;
        }
    }
}
