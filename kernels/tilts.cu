// Products of non-negative vectors whose entry i is first weighted by 2^(slope i). docs/internals/tails.md derives the
// bounds.
#include "rows.cuh"
#ifdef GPUCONV_HOST
#include "host/transform.hpp"
#endif

constexpr double UNIT = 0x1p-53, LEAST = 0x1p-1074;

// A power of two in two factors, as the whole may lie beyond the range of floats. Applying it is right to 16 units.
struct Weight {
    double half, rest;

    // Returns `x` times the weight.
    METHOD double times(double x) const { return x * half * rest; }
};

// The weight of entry j is 2^(offset + slope j). Both numbers are such that this exponent is exact.
struct Tilt {
    double offset, slope;
    FIELDS(offset, slope)
};

// Calls visit(j, weight) for the entries of a tile, which a thread block owns. A thread owns a run of them. Under a
// gentle slope the host's runs are long, and share one exponential.
template <class Visit>
DEVICE void for_weights(Range tile, Tilt tilt, Visit visit) {
    constexpr i64 LONGEST = BLOCK_THREADS > 1 ? 1 : 32;
    const i64 run = fabs(tilt.slope) <= 0.5 ? LONGEST : 1;
    double steps[LONGEST] = {1};
    for (i64 i = 1; i < run; ++i) {
        steps[i] = exp2(tilt.slope * i);
    }
    for (i64 first = tile.begin + thread_rank() * run; first < tile.end; first += BLOCK_THREADS * run) {
        const double half = exp2(lesser(greater((tilt.offset + tilt.slope * first) / 2, -1000.0), 1000.0));
        for (i64 i = 0, count = lesser(run, tile.end - first); i < count; ++i) {
            visit(first + i, Weight{half, half * steps[i]});
        }
    }
}

// Writes each value times the weight that the tilt gives its position. A thread block owns a tile.
TILE_KERNEL(tilt_values, Out<double> tilted, In<double> values, Tilt tilt) {
    REQUIRE(values.words == 1 && tilted.covers(values.count));
    FOR_EACH_TILE(tile) {
        for_weights(tile_range(tile, values.count), tilt,
                    [&](i64 j, Weight weight) INLINED { tilted[j] = weight.times(values[j]); });
    }
}

// The transformed factors of a tilted product, and the power to which each is raised.
struct FactorSpectra {
    // A row for each factor, whose 1-norm is at most 1. The product replaces the first, and all are used up.
    Out<Complex> planes;
    In<i64> powers;
    // Below its floor, a factor's frequency makes that of the product negligible.
    In<double> floors;
    // Bounds the error of a frequency, and that of the inverse transform over its input's 1-norm.
    double rounding_error;
    // 0 if the planes are spectra. Else they hold points in fours, which the host transforms on so many threads.
    i64 threads;
    FIELDS(planes, powers, floors, rounding_error, threads)
};

// Returns one frequency of the product: that of each factor, from `of_factor(factor)`, raised to its power and
// multiplied up. Adds to `bound` what it can contribute to the error of an entry. A negligible frequency is returned as
// zero.
template <class Read>
DEVICE Complex product_of_powers(const FactorSpectra& spectra, double& bound, Read of_factor) {
    Complex product = {1, 0};
    double most = 1, share = spectra.rounding_error;
    for (i64 factor = 0; factor < spectra.powers.count; ++factor) {
        Complex x = of_factor(factor);
        const double square = x.real * x.real + x.imag * x.imag;
        if (square < spectra.floors[factor] * spectra.floors[factor]) return {0, 0};
        double size = sqrt(square) + spectra.rounding_error;
        share += spectra.powers[factor] * (spectra.rounding_error / size + 2.25 * UNIT);
        for (i64 n = spectra.powers[factor]; n; n /= 2) {
            if (n % 2) {
                product = product * x;
                most *= size;
            }
            if (n > 1) {
                x = x * x;
                size *= size;
            }
        }
    }
    bound += most * share;
    return product;
}

#ifdef GPUCONV_HOST
// Does the work of `raise_spectra` for planes that are not yet transformed: it transforms, raises and transforms back
// each block while that is in cache. Returns the sum of the frequencies' error bounds.
static double raise_in_cache(const FactorSpectra& spectra) {
    using namespace transform;
    const i64 length = spectra.planes.words;
    const i64 size = length / 4;
    REQUIRE(is_length(length) && spectra.threads > 0);
    const Planes planes = {(Four*)spectra.planes.data, size, spectra.planes.count, 1};
    std::vector<double> bounds(size / 4);  // by block, so that their sum does not depend on the threads
    run(planes, length, spectra.threads, [&](i64 begin, i64 end) {
        double bound = 0;
        for (i64 j = begin; j < end; ++j) {
            for (int k = 0; k < 4; ++k) {
                const auto read = [&](i64 factor)
                                      INLINED { return Complex{planes[factor][j].real[k], planes[factor][j].imag[k]}; };
                const Complex x = product_of_powers(spectra, bound, read);
                planes[0][j].real[k] = x.real;
                planes[0][j].imag[k] = x.imag;
            }
        }
        bounds[begin / 4] = bound;
    });
    double total = 0;
    for (const double bound : bounds) {
        total += bound;
    }
    return total;
}
#endif

// Replaces the first plane by the product of the spectra, each to its power, and writes to `bounds` the sum of the
// error bounds of each tile of frequencies. A thread block owns a tile.
TILE_KERNEL(raise_spectra, Out<double> bounds, FactorSpectra spectra) {
    REQUIRE(bounds.covers(items) && spectra.powers.covers(1) && spectra.planes.count == spectra.powers.count &&
            spectra.floors.covers(spectra.powers.count));
    FOR_EACH_TILE(tile) {
#ifdef GPUCONV_HOST
        if (spectra.threads) {
            bounds[0] = raise_in_cache(spectra);
            return;
        }
#endif
        const Range range = tile_range(tile, spectra.planes.words);
        double bound = 0;
        FOR_THREADS(f, range.begin, range.end) {
            spectra.planes[f] =
                product_of_powers(spectra, bound, [&](i64 factor) { return spectra.planes.row(factor)[f]; });
        }
        bound = block_sum(bound);
        if (thread_rank() == 0) bounds[tile] = bound;
    }
}

// The best value so far for each entry of the result, and a bound on its error. An entry is open until that bound is
// within `rtol` of the least that it can be, or until it surely lies below `floor`.
struct Estimates {
    Out<double> values, errors;
    Out<u8> is_open;
    double rtol, floor;
    FIELDS(values, errors, is_open, rtol, floor)

    METHOD bool is_valid() const {
        return values.words == 1 && errors.covers(values.count) && is_open.covers(values.count);
    }

    // Returns whether the error bound of entry k is within `rtol` of the least that the entry can be.
    METHOD bool is_accurate(i64 k) const { return errors[k] <= rtol * (values[k] - errors[k]); }

    // Returns whether entry k surely lies below the floor.
    METHOD bool is_below(i64 k) const { return (values[k] + errors[k]) * (1 + 4 * UNIT) < floor; }

    // Takes this value for entry k if its error bound is smaller than the present one, and updates whether the entry is
    // open.
    METHOD void offer(i64 k, double value, double error) const {
        if (!(error < errors[k])) return;
        values[k] = value;
        errors[k] = error;
        is_open[k] = !is_accurate(k) && !is_below(k);
    }
};

// A tilted product modulo x^n + 1, in which entry 0 of the estimates lies at `start`, which is below n. Those that
// wrapped round have changed sign. The magnitude of an entry is within `absolute` plus `relative` times its size.
struct Tilted {
    In<double> values;
    i64 start;
    double absolute, relative;
    FIELDS(values, start, absolute, relative)
};

// Takes the weights out of a tilted product, and offers its entries to the estimates that are still open. A thread
// block owns a tile of the estimates.
TILE_KERNEL(offer_untilted, Estimates estimates, Tilted product, Tilt tilt) {
    REQUIRE(estimates.is_valid() && product.values.words == 1 && product.start >= 0 &&
            product.start + estimates.values.count <= 2 * product.values.count);
    const i64 period = product.values.count;
    FOR_EACH_TILE(tile) {
        for_weights(tile_range(tile, estimates.values.count), tilt, [=](i64 k, Weight weight) INLINED {
            if (!estimates.is_open[k]) return;
            const i64 place = product.start + k;
            const i64 wrapped = place < period ? place : place - period;
            const double x = fabs(product.values[wrapped]);
            estimates.offer(k, weight.times(x), weight.times(product.absolute + product.relative * x) + 4 * LEAST);
        });
    }
}

// Computes entry k + first of a * b as a dot product, for each k in `positions`, and offers it to entry k of the
// estimates. A thread block owns an entry.
TILE_KERNEL(offer_dot_products, Estimates estimates, In<i64> positions, In<double> a, In<double> b, i64 first) {
    REQUIRE(estimates.is_valid() && positions.covers(items) && a.words == 1 && b.words == 1);
    FOR_EACH_TILE(item) {
        const i64 k = positions[item];
        const i64 index = k + first;
        const i64 begin = greater(index - b.count + 1, 0ll);
        const i64 end = lesser(index + 1, a.count);
        REQUIRE((u64)k < (u64)estimates.values.count);
        double sum = 0;
        VECTORISE(reduction(+ : sum))
        for (i64 i = begin + thread_rank(); i < end; i += BLOCK_THREADS) {
            sum += a[i] * b[index - i];
        }
        sum = block_sum(sum);
        if (thread_rank() == 0) estimates.offer(k, sum, (end - begin + 2) * (1.01 * UNIT * sum + LEAST));
    }
}

// Drops the entries that are not accurate, or without `rtol` those up to `cut` times their error, and applies the
// threshold. The errors become those of what is left. A thread owns an entry.
KERNEL(settle_estimates, Estimates estimates, double cut, double threshold) {
    REQUIRE(estimates.is_valid() && items <= estimates.values.count);
    FOR_EACH(k) {
        const double value = estimates.values[k];
        const double error = estimates.errors[k];
        const bool is_below = threshold > 0 && estimates.is_below(k);
        const bool is_kept = !is_below && (estimates.rtol > 0 ? estimates.is_accurate(k) : value > cut * error);
        const double settled = is_kept ? greater(value, threshold) : 0;
        estimates.values[k] = settled;
        estimates.errors[k] = is_below ? 0 : error + fabs(settled - value);
    }
}
