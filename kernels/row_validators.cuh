// What a row's product must satisfy, for each kind of number. A validator surveys the operands, says whether
// the kernel may take the row, finishes each sum, and compares all sums with what the operands imply.
// docs/internals/accuracy.md derives the bounds.
#pragma once
#include "field.cuh"
#include "row_sums.cuh"

// How a row's pairs are summed, as in gpuconv/backends/spec/row_products.py.
enum Algorithm : i64 { DECLINED, SCHOOLBOOK, SCATTER_ADD, SORT_MERGE, FFT, SPLIT_SCHOOLBOOK };

// One row's product, as a row of the table `jobs`.
struct Job {
    Extent a, b;
    Range formed, kept;  // the indices that are summed, and those among them that are wanted
    i64 algorithm;
    i64 place;  // where the room for its result begins
};

// These stand in place of a result's count: the row is left to another path, or its sums failed their check.
constexpr i64 DECLINES = -1, FAULTY = -2;

// Returns the error bound of the host's transform, over the product of the operands' 2-norms, for operands that have so
// many terms together.
DEVICE double transform_error(i64 terms) { return (24 * (65 - leading_zeros(terms + 1)) + 96) * 0x1p-53; }

// Upper bounds on the 1-norm and the 2-norm of some numbers, and whether any is negative.
struct Survey {
    double l1, l2;
    bool is_signed;
};

// Returns the `Survey` of `count` numbers to every thread of the block. `Part` is i64 or double.
template <class Part>
DEVICE Survey survey(const Part* parts, i64 count) {
    double l1 = 0, squares = 0, depth = 0;
    VECTORISE(reduction(+ : l1, squares) reduction(max : depth))
    ROLLED
    for (i64 i = thread_rank(); i < count; i += BLOCK_THREADS) {
        const double x = parts[i];
        l1 += fabs(x);
        squares += x * x;
        depth = depth > -x ? depth : -x;
    }
    const double slack = 1 + (count + 4) * 0x1p-52;
    return {block_sum(l1) * slack, sqrt(block_sum(squares)) * slack, block_max(depth) > 0};
}

// ---- Integers of one word, whose sums fit one too ----

// The point at which the host checks its transforms: its first powers, times 2^64, modulo the prime.
struct CheckPoint {
    In<u64> powers;
    u64 prime;
    FIELDS(powers, prime)
};

// How integer sums are finished and checked. They are reduced by `modulus`, and dropped if below `least` in magnitude.
struct IntegerRules {
    i64 modulus, least;  // a modulus of 0 means none
    Powers powers;       // with a prime of 0, sums of pairs get the checksum alone
    CheckPoint point;
    FIELDS(modulus, least, powers, point)
};

// A polynomial's value and derivative at 1, modulo 2^64, and its value at the point of the final check.
struct Fingerprint {
    u64 total, moment;
    Element at_point;
};

// The validator of one row of integers. It checks the sums by comparing their `Fingerprint` with that which the
// operands imply.
struct IntegerValidator {
    using Number = u64;
    const IntegerRules& rules;
    const Job& job;
    const Row<u64>& a;
    const Row<u64>& b;
    Fingerprint of_sums = {};

    // Returns whether the operands' 2-norms prove that every sum fits one signed word.
    METHOD bool accepts() const {
        REQUIRE(!rules.powers.prime || !a.count || rules.powers.reach(job.formed.end - job.formed.begin - 1));
        return survey((const i64*)a.values, a.count).l2 * survey((const i64*)b.values, b.count).l2 < 0x1.fp62;
    }

    // Adds the term value * x^exponent to a fingerprint.
    METHOD void add(Fingerprint& to, u64 exponent, u64 value) const {
        to.total += value;
        to.moment += exponent * value;
        if (!rules.powers.prime) return;
        const Field f = field_of(rules.powers.prime);
        const Element term =
            times_power(f, {residue(f, &value, 1), 0}, exponent, rules.powers.elements(), rules.powers.bits);
        to.at_point = ::add(f, to.at_point, term);
    }

    // Returns the sum of the fingerprints of all threads of the block.
    METHOD Fingerprint sum_over_block(Fingerprint own) const {
        const Field f = {rules.powers.prime, 0};
        const auto sum = [&](u64 x, u64 y) { return ::add(f, x, y); };
        return {block_sum(own.total),
                block_sum(own.moment),
                {block_reduce(own.at_point.real, sum), block_reduce(own.at_point.imag, sum)}};
    }

    // Returns the fingerprint of a row, with its indices counted from its first.
    METHOD Fingerprint fingerprint_of(const Row<u64>& row) const {
        Fingerprint own = {};
        ROLLED
        FOR_THREADS(i, 0, row.count) {
            add(own, row.index(i) - row.first, row.values[i]);
        }
        return sum_over_block(own);
    }

    // Returns a sum as it is stored: reduced by the modulus if there is one, and zero if its magnitude is below
    // `least`.
    METHOD u64 finished(u64 sum) const {
        i64 x = sum;
        if (rules.modulus) {
            x %= rules.modulus;
            x += x < 0 ? rules.modulus : 0;
        }
        return (x < 0 ? -x : x) >= rules.least ? x : 0;
    }

    // Adds a sum, before it is finished, to this thread's fingerprint of the product.
    METHOD void record(i64 index, u64 sum) { add(of_sums, index - job.formed.begin, sum); }

    // Records and then finishes, in place, each of the dense sums.
    METHOD void finish_all(u64* sums, i64 count) {
        ROLLED
        FOR_THREADS(k, 0, count) {
            record(job.formed.begin + k, sums[k]);
            sums[k] = finished(sums[k]);
        }
    }

    // Returns whether the recorded sums have the fingerprint of the product of the two rows.
    METHOD bool passes_check() const {
        const Fingerprint x = fingerprint_of(a);
        const Fingerprint y = fingerprint_of(b);
        const Fingerprint z = sum_over_block(of_sums);
        if (z.total != x.total * y.total || z.moment != x.moment * y.total + x.total * y.moment) return false;
        if (!rules.powers.prime) return true;
        // Both sides come out over R^3.
        const Field f = field_of(rules.powers.prime);
        const Element left = multiply(f, x.at_point, y.at_point);
        const Element right = multiply(f, multiply(f, z.at_point, {1, 0}), {1, 0});
        return left.real == right.real && left.imag == right.imag;
    }
};

// ---- Real and complex floats ----

// A row of `tolerances`: the most that each of the first three `Errors` may be, with 0 for the default
// bound. Entries up to `negligible` may be dropped.
struct Tolerance {
    double bound, relative, absolute, negligible, threshold;
};

// Each entry is within `bound`, and within `relative` times its size plus `absolute`. The last two
// bound the norms of the vector of errors.
struct Errors {
    double bound, relative, absolute, l2, l1;
};

struct FloatRules {
    In<double> tolerances;  // one row for all, or one each
    Out<double> errors;
    i64 is_float32;  // results are rounded to float32
    FIELDS(tolerances, errors, is_float32)
};

// Returns the greater of the magnitudes of the real and the imaginary part.
DEVICE double larger_part(double x) { return fabs(x); }
DEVICE double larger_part(Complex x) { return greater(fabs(x.real), fabs(x.imag)) + 0 * x.imag; }  // keeps a NaN

// Returns the absolute value of a real or complex number.
DEVICE double modulus_of(double x) { return fabs(x); }
DEVICE double modulus_of(Complex x) { return hypot(x.real, x.imag); }

// Returns the number with the sign of `x` whose magnitude is `target`.
DEVICE double with_modulus(double x, double target) { return x < 0 ? -target : target; }

// Returns the number with the phase of `x` whose magnitude is `target`, or just above it.
DEVICE Complex with_modulus(Complex x, double target) {
    const double size = modulus_of(x);
    const double wanted = target * (1 + 0x1p-50);  // covers the roundings in `size`
    return {x.real / size * wanted, x.imag / size * wanted};
}

// Returns `x` rounded to float32.
DEVICE double as_float32(double x) { return (float)x; }
DEVICE Complex as_float32(Complex x) { return {as_float32(x.real), as_float32(x.imag)}; }
DEVICE Complex block_sum(Complex x) { return {block_sum(x.real), block_sum(x.imag)}; }

// Returns the sum of values[begin], values[begin + step], and so on, before `end`.
template <class Number>
DEVICE Number sum_of(const Number* values, i64 begin, i64 end, i64 step) {
    constexpr i64 APART = BLOCK_THREADS > 1 ? 1 : 16;  // sums that do not wait for each other
    Number sums[APART] = {}, total = {};
    ROLLED
    for (; begin + (APART - 1) * step < end; begin += APART * step) {
        for (i64 j = 0; j < APART; ++j) {
            sums[j] = sums[j] + values[begin + j * step];
        }
    }
    ROLLED
    for (; begin < end; begin += step) {
        total = total + values[begin];
    }
    for (i64 j = 0; j < APART; ++j) {
        total = total + sums[j];
    }
    return total;
}

// The validator of row `number` of a launch on floats. It bounds the row's errors, applies the cut-off and the
// threshold, and checks the total of the sums.
template <class Float>
struct FloatValidator {
    using Number = Float;
    static constexpr i64 PARTS = sizeof(Number) / 8;
    static constexpr double UNIT = 0x1p-53;
    static constexpr double TO_MODULUS = PARTS == 1 ? 1 : 1.5;
    const FloatRules& rules;
    const Job& job;
    const Row<Number>& a;
    const Row<Number>& b;
    i64 number;
    Survey x = {}, y = {};  // of `a` and of `b`
    Errors errors = {};
    double cut = 0, threshold = 0, least = 0;  // sums up to `cut` go, and with a threshold those below `least`
    Number total = {};
    double dropped = 0, peak = 0;

    // Returns the error bound of the split schoolbook algorithm, but for the last rounding of each entry.
    METHOD double split_error() const {
        const double a_low = sqrt((double)a.count) * high_step(x.l2) / 2;
        const double b_low = sqrt((double)b.count) * high_step(y.l2) / 2;
        // Where both rows are long, the host may transform the two small products.
        const double factor = a.count > CHUNK ? transform_error(a.count + b.count) : a.count * UNIT;
        return 1.01 * (factor + 4 * UNIT) * ((x.l2 + a_low) * b_low + a_low * y.l2) * (x.l2 * y.l2 > 0);
    }

    // Surveys the operands, and sets the error bounds and the levels at which sums are dropped. Returns whether the
    // values are well scaled and the bounds meet the row's tolerance.
    METHOD bool accepts() {
        x = survey((const double*)a.values, PARTS * a.count);
        y = survey((const double*)b.values, PARTS * b.count);
        const auto is_well_scaled = [](double l1) { return l1 < 0x1p400 && (l1 > 0x1p-400 || l1 == 0); };  // not if NaN
        if (!is_well_scaled(x.l1) || !is_well_scaled(y.l1) || (rules.is_float32 && x.l2 * y.l2 > 0x1p126)) return false;
        const Tolerance& asked = *(const Tolerance*)rules.tolerances.row(rules.tolerances.count > 1 ? number : 0);
        const bool is_transformed = job.algorithm == FFT;
        const bool is_signed = x.is_signed || y.is_signed || PARTS > 1;

        // The rounding error of one entry.
        const double roundings = PARTS * (job.algorithm == SCHOOLBOOK ? lesser(a.count, CHUNK) : a.count) + 2;
        const i64 spans = is_transformed ? (a.last - a.first) + (b.last - b.first) + 2 : 0;
        const double factor = (is_transformed ? transform_error(spans) : 1.01 * roundings * UNIT) * TO_MODULUS;
        const double error = job.algorithm == SPLIT_SCHOOLBOOK ? split_error() : factor * x.l2 * y.l2;

        // The levels at which sums are dropped. Errors are graded if each is relative to its own entry.
        const bool has_noise = is_transformed || job.algorithm == SPLIT_SCHOOLBOOK;
        const bool may_cancel = has_noise || (is_signed && PARTS * a.count > 1);
        const bool is_graded = !has_noise && !is_signed;
        cut = greater(may_cancel ? error : 0, asked.negligible);
        threshold = asked.threshold;
        const double margin = threshold ? (is_graded ? factor * threshold : error) + 4 * UNIT * threshold : 0;
        least = threshold - margin;

        // The bounds that are reported, which include what dropping and raising sums can add.
        errors.bound = error + greater(cut * TO_MODULUS, margin + 16 * UNIT * threshold);
        errors.relative = is_graded ? factor : 0;
        errors.absolute = is_graded ? cut : greater(errors.bound, 0x1p-1074);
        const double left = x.l1 * y.l2, right = x.l2 * y.l1;
        errors.l2 = factor * (is_transformed ? greater(left, right) : lesser(left, right));
        errors.l1 = is_transformed ? errors.l2 * sqrt((double)spans) : factor * x.l1 * y.l1;
        return errors.bound <= (asked.bound ? asked.bound : 0.99e-12 * x.l2 * y.l2) &&
               errors.relative <= asked.relative && errors.absolute <= asked.absolute;
    }

    // Returns a sum as it is stored: zero if it is within the cut-off or surely below the threshold, raised to the
    // threshold if it lies just below, and rounded to float32 if that is asked.
    METHOD Number finished(Number sum) const {
        if (!(larger_part(sum) > cut)) return {};
        if (threshold && modulus_of(sum) < threshold) {
            sum = modulus_of(sum) < least ? Number{} : with_modulus(sum, threshold);
        }
        return rules.is_float32 ? as_float32(sum) : sum;
    }

    // Adds a sum, before it is finished, to this thread's total, to its mass of dropped sums, and to its peak. Only the
    // entries that are kept are rounded to float32, so only they count for the peak.
    METHOD void record(i64 index, Number sum) {
        const double size = larger_part(sum);
        total = total + sum;
        dropped += size > cut ? 0 : size;
        peak = greater(peak, index >= job.kept.begin && index < job.kept.end ? size : 0);
    }

    // Records and then finishes, in place, each of the dense sums.
    METHOD void finish_all(Number* sums, i64 count) {
        if (rules.is_float32 || PARTS > 1 || job.algorithm == SPLIT_SCHOOLBOOK) {
            ROLLED
            FOR_THREADS(k, 0, count) {
                record(job.formed.begin + k, sums[k]);
                sums[k] = finished(sums[k]);
            }
            return;
        }
        // Plain reals, as `record` and `finished` treat them, in loops that the host runs on packs.
        total = sum_of(sums, thread_rank(), count, BLOCK_THREADS);
        double* reals = (double*)sums;
        double loss = 0;
        const double level = cut;
        const double lowest = least;
        const double raised = threshold;
        VECTORISE(reduction(+ : loss))
        ROLLED
        for (i64 k = thread_rank(); k < (level > 0 ? count : 0); k += BLOCK_THREADS) {
            const double sum = reals[k];
            const double kept = fabs(sum) > level ? sum : 0;
            loss += fabs(sum - kept);
            reals[k] = kept;
        }
        dropped = loss;
        VECTORISE()
        ROLLED
        for (i64 k = thread_rank(); k < (raised > 0 ? count : 0); k += BLOCK_THREADS) {
            const double sum = reals[k];
            const double size = fabs(sum);
            const double below = size >= lowest && size > 0 ? with_modulus(sum, raised) : 0;
            reals[k] = size < raised ? below : sum;
        }
    }

    // Returns what the sums must add up to, which without a window is the product of the operands' totals. Under a
    // window, a thread owns a stretch of `a`, and keeps a moving sum of each term's partners in `b`.
    METHOD Number expected_total() const {
        if (job.formed.begin <= a.first + b.first && job.formed.end > a.last + b.last) {
            return block_sum(sum_of(a.values, thread_rank(), a.count, BLOCK_THREADS)) *
                   block_sum(sum_of(b.values, thread_rank(), b.count, BLOCK_THREADS));
        }
        const Range own = thread_range(a.count);
        Number sum = {}, partners = {};
        ROLLED
        for (i64 i = own.begin, begin = 0, end = 0; i < own.end; ++i) {
            const i64 first = b.below(job.formed.begin - a.index(i));
            const i64 last = b.below(job.formed.end - a.index(i));
            if (i == own.begin) {
                begin = first;
                end = last;
                partners = sum_of(b.values, begin, end, 1);
            }
            Number change = {};
            ROLLED
            while (begin > first) {
                change = change + b.values[--begin];
            }
            ROLLED
            while (end > last) {
                change = change - b.values[--end];
            }
            partners = partners + change;
            sum = sum + a.values[i] * partners;
        }
        return block_sum(sum);
    }

    // Completes the row's error bounds and writes them to `rules.errors`. Returns whether the total of the recorded
    // sums is the expected one, within rounding error.
    METHOD bool passes_check() {
        const double count = a.count + b.count;
        const double sums = job.algorithm == SORT_MERGE ? a.count * b.count : job.formed.end - job.formed.begin;
        const double tolerance = 8 * (count + sums) * UNIT * x.l1 * y.l1 + sums * (job.algorithm == FFT) * errors.bound;
        const double gap = larger_part(block_sum(total) - expected_total());
        dropped = block_sum(dropped) * TO_MODULUS * (1 + sums * UNIT);
        peak = block_max(peak) * TO_MODULUS;
        errors.l1 += dropped;
        errors.l2 += sqrt(dropped) * sqrt(cut * TO_MODULUS);
        if (job.algorithm == SPLIT_SCHOOLBOOK) {
            errors.bound += peak * (1.001 * UNIT);
            errors.absolute = errors.bound;
        }
        if (rules.is_float32) {
            errors.bound += (peak + errors.bound) * 0x1p-24 + 0x1p-125;  // a GPU flushes subnormals
        }
        if (thread_rank() == 0) *(Errors*)rules.errors.row(number) = errors;
        return gap <= tolerance;
    }
};
