// The row kernel: products that need no plan. A thread block owns a run of rows, and takes each from its operands to
// its finished, checked terms, whose extent it writes. row_sums.cuh has the algorithms, and row_validators.cuh the
// error bounds and the checks.
#include "row_validators.cuh"
#ifdef GPUCONV_HOST
#include "host/float_rows.hpp"
#include "host/integer_rows.hpp"
#endif

template <class Word>
struct Operands {
    TermsOf<Word> a, b;
    FIELDS(a, b)
};

template <class Word>
struct Results {
    Out<i64> indices;
    Out<Word> values;
    FIELDS(indices, values)
};

// What a launch needs for any kind of number: a `Job` for each row, and a place for the `Extent` of its result.
struct RowLaunch {
    In<i64> jobs;
    Out<i64> extents;
    Out<u64> scratch;  // a row for each thread block
    double nanoseconds;
    i64 threads;  // that the host may use within one row
    FIELDS(jobs, extents, scratch, nanoseconds, threads)
};

// Returns whether a sum is zero, for each kind of number.
DEVICE bool is_zero_sum(u64 x) { return x == 0; }
DEVICE bool is_zero_sum(double x) { return x == 0; }
DEVICE bool is_zero_sum(Complex x) { return x.real == 0 && x.imag == 0; }

// Returns the extent of a dense algorithm's finished sums, from the first non-zero one in the kept range to the last.
// `is_zero_sum(k)` says whether sum k is zero.
template <class IsZeroSum>
DEVICE Extent trimmed_extent(const Job& job, IsZeroSum is_zero_sum) {
    block_sync();
    const i64 begin = job.kept.begin - job.formed.begin;
    const i64 end = job.kept.end - job.formed.begin;
    i64 first = begin + thread_rank();
    i64 last = end - 1 - thread_rank();
    ROLLED
    while (first < end && is_zero_sum(first)) {
        first += BLOCK_THREADS;
    }
    ROLLED
    while (last >= begin && is_zero_sum(last)) {
        last -= BLOCK_THREADS;
    }
    first = -block_max(-first);
    last = block_max(last);
    return {job.place + first, greater(last - first + 1, 0ll), job.formed.begin + first, job.formed.begin + last};
}

// Sums each run of equal indices in the sorted products, has the validator record and finish the sum, and writes the
// non-zero terms in the kept range. Returns their extent. A thread owns the runs that begin in its stretch.
template <class Validator, class Number = typename Validator::Number>
DEVICE Extent finish_sorted(Validator& validator, const Job& job, const Product<Number>* products, i64* indices,
                            Number* values) {
    const i64 pairs = job.a.count * job.b.count;
    Range own = thread_range(pairs);
    ROLLED
    while (own.begin > 0 && own.begin < own.end && products[own.begin].index == products[own.begin - 1].index) {
        ++own.begin;
    }
    // Walks this thread's runs, whose terms go from `place` on, and returns the place after its last term.
    const auto for_sums = [&](i64 place, bool writes) INLINED {
        ROLLED
        for (i64 i = own.begin; i < own.end;) {
            const i64 index = products[i].index;
            Number sum = products[i].value;
            ROLLED
            while (++i < pairs && products[i].index == index) {
                sum = sum + products[i].value;
            }
            if (writes) validator.record(index, sum);
            sum = validator.finished(sum);
            if (is_zero_sum(sum) || index < job.kept.begin || index >= job.kept.end) continue;
            if (writes) {
                indices[place] = index;
                values[place] = sum;
            }
            ++place;
        }
        return place;
    };
    // On a GPU a first pass only counts, so that each thread learns where its terms begin.
    const i64 first_place = BLOCK_THREADS > 1 ? block_exclusive_sum(for_sums(0, false)) : 0;
    const i64 count = block_max(for_sums(first_place, true));
    return {job.place, count, count ? indices[0] : 0, count ? indices[count - 1] : 0};
}

// Returns whether a row's indices increase within its bounds, on which the places of its products rest. Each thread
// answers for its own share of them.
template <class Number>
DEVICE bool is_in_order(const Row<Number>& row) {
    if (!row.indices || !row.count) return true;
    i64 faults = (row.indices[0] < row.first) | (row.indices[row.count - 1] > row.last);
    ROLLED
    FOR_THREADS(i, 1, row.count) {
        faults |= row.indices[i] <= row.indices[i - 1];
    }
    return !faults;
}

template <class Number>
constexpr bool IS_DOUBLE = false;
template <>
constexpr bool IS_DOUBLE<double> = true;

// Requires that the job's ranges suit its rows, and that its result has room.
template <class Number, class Word>
DEVICE void check_job(const Job& job, const Row<Number>& a, const Row<Number>& b, const Results<Word>& out) {
    const Range formed = job.formed, kept = job.kept;
    const i64 room = job.algorithm == SORT_MERGE ? a.count * b.count : formed.end - formed.begin;
    REQUIRE(job.algorithm >= SCHOOLBOOK && job.algorithm <= SPLIT_SCHOOLBOOK &&
            (BLOCK_THREADS == 1 || job.algorithm != FFT) && is_in_order(a) && is_in_order(b));
    REQUIRE(job.algorithm != SPLIT_SCHOOLBOOK || (IS_DOUBLE<Number> && !a.indices && !b.indices));
    REQUIRE(formed.begin <= kept.begin && kept.begin <= kept.end && kept.end <= formed.end);
    REQUIRE(formed.begin == formed.end ||
            (a.count && formed.begin >= a.first + b.first && formed.end <= a.last + b.last + 1));
    REQUIRE(job.place >= 0 && job.place <= out.values.count - room &&
            (job.algorithm != SORT_MERGE || out.indices.covers(job.place + room)));
    block_sync();  // no thread writes until all have looked
}

// Multiplies the validator's two rows into `out`, by the algorithm that its job names, and returns the extent of the
// result. In place of a count, that has DECLINES if the kernel may not take the row, or FAULTY if its sums failed their
// check.
template <class Validator, class Word>
DEVICE Extent multiply_row(Validator validator, const Results<Word>& out, Arena scratch, i64 threads) {
    using Number = typename Validator::Number;
    const Job& job = validator.job;
    if (job.algorithm == DECLINED) return {0, DECLINES, 0, 0};
    check_job(job, validator.a, validator.b, out);
    Number* const sums = (Number*)out.values.row(job.place);
#ifdef GPUCONV_HOST
    const Row<Number> a = job.algorithm == FFT ? transform::as_dense(validator.a, scratch) : validator.a;
    const Row<Number> b = job.algorithm == FFT ? transform::as_dense(validator.b, scratch) : validator.b;
    if constexpr (std::is_integral_v<Number>) {
        if (job.algorithm == FFT) {
            const Out<u64> rows = {sums, job.formed.end - job.formed.begin, out.values.words};
            const i64 verdict = transform::convolve_integers(rows, a, b, validator.rules, scratch, threads);
            return verdict ? Extent{0, verdict, 0, 0}
                           : trimmed_extent(job, [&](i64 k) { return is_zero(rows.row(k), rows.words); });
        }
    }
#endif
    if (!validator.accepts()) return {0, DECLINES, 0, 0};
    Extent result;
    if (job.algorithm == SORT_MERGE) {
        Product<Number>* const lists = scratch.take<Product<Number>>(2 * validator.a.count * validator.b.count);
        result = finish_sorted(validator, job, sort_products(lists, validator.a, validator.b),
                               out.indices.row(job.place), sums);
    } else {
        if constexpr (IS_DOUBLE<Number>) {
            double* halves = nullptr;
            if (job.algorithm == SPLIT_SCHOOLBOOK) {
                halves = scratch.take<double>(2 * (validator.a.count + validator.b.count) +
                                              (job.formed.end - job.formed.begin));
                write_halves(halves, validator.a, validator.x.l2);
                write_halves(halves + 2 * validator.a.count, validator.b, validator.y.l2);
                block_sync();
            }
            // Forms a product of long halves by FFT, on the host only, and returns whether it did.
            const auto transformed = [&](double* part, const Row<double>& left, const Row<double>& right) INLINED {
#ifdef GPUCONV_HOST
                if (left.count > CHUNK && 2 * (job.formed.end - job.formed.begin) >= left.count + right.count) {
                    transform::convolve_rows(part, job.formed, left, right, scratch, 1);
                    return true;
                }
#endif
                return false;
            };
            if (job.algorithm == SCHOOLBOOK || job.algorithm == SPLIT_SCHOOLBOOK) {
                schoolbook_reals(sums, job.formed, validator.a, validator.b, halves, transformed);
            }
        } else if (job.algorithm == SCHOOLBOOK) {
            schoolbook(sums, job.formed, validator.a, validator.b);
        }
        if (job.algorithm == SCATTER_ADD) scatter_add(sums, job.formed, validator.a, validator.b);
#ifdef GPUCONV_HOST
        if constexpr (!std::is_integral_v<Number>) {
            if (job.algorithm == FFT) transform::convolve_rows(sums, job.formed, a, b, scratch, threads);
        }
#endif
        validator.finish_all(sums, job.formed.end - job.formed.begin);
        result = trimmed_extent(job, [&](i64 k) { return is_zero_sum(sums[k]); });
    }
    return validator.passes_check() ? result : Extent{0, FAULTY, 0, 0};
}

// Multiplies the run of rows that belongs to this thread block, and writes their extents. `make_validator` is called
// with a job, its two operands (the one with fewer terms first) and its number, and returns its validator.
template <class Number, class Word, class MakeValidator>
DEVICE void multiply_rows(i64 block, const RowLaunch& rows_launch, const Results<Word>& out, const Operands<Word>& in,
                          MakeValidator make_validator) {
    const i64 rows = rows_launch.jobs.count;
    const i64 count = rows_launch.scratch.count;
    constexpr i64 PARTS = sizeof(Number) / 8;
    REQUIRE(block < count && rows_launch.jobs.words == sizeof(Job) / 8 && rows_launch.extents.covers(rows, 4) &&
            rows_launch.threads > 0);
    REQUIRE(in.a.values.words == PARTS && in.b.values.words == PARTS && out.values.words >= PARTS);
    REQUIRE(in.a.indices.words == 1 && in.b.indices.words == 1);
    const Arena scratch = {(u64)rows_launch.scratch.row(block), (u64)rows_launch.scratch.row(block + 1)};
    for (i64 number = rows * block / count; number < rows * (block + 1) / count; ++number) {
        const Job& job = *(const Job*)rows_launch.jobs.row(number);
        if ((number % 64 == 63 || job.a.count * job.b.count > 1 << 14) && is_abandoned()) return;
        const bool swaps = job.a.count > job.b.count;
        const Row<Number> a = swaps ? row_at<Number>(in.b, job.b) : row_at<Number>(in.a, job.a);
        const Row<Number> b = swaps ? row_at<Number>(in.a, job.a) : row_at<Number>(in.b, job.b);
        const Extent result = multiply_row(make_validator(job, a, b, number), out, scratch, rows_launch.threads);
        if (thread_rank() == 0) {
            *(Extent*)rows_launch.extents.row(number) = result.count > 0 ? result : Extent{0, result.count, 0, -1};
        }
    }
}

// Multiplies rows of one-word integers. A thread block owns a run of rows.
TILE_KERNEL(multiply_integer_rows, RowLaunch rows_launch, Results<u64> out, Operands<u64> in, IntegerRules rules) {
    FOR_EACH_TILE(block) {
        multiply_rows<u64>(block, rows_launch, out, in, [&](const Job& job, const Row<u64>& a, const Row<u64>& b, i64) {
            return IntegerValidator{rules, job, a, b};
        });
    }
}

// Runs `multiply_rows` with the validator of floats, where `Number` is double or Complex.
template <class Number>
DEVICE void multiply_float_rows(i64 block, const RowLaunch& rows_launch, const Results<double>& out,
                                const Operands<double>& in, const FloatRules& rules) {
    REQUIRE(rules.errors.covers(rows_launch.jobs.count, 5) &&
            rules.tolerances.covers(rules.tolerances.count == 1 ? 1 : rows_launch.jobs.count, 5));
    multiply_rows<Number>(block, rows_launch, out, in,
                          [&](const Job& job, const Row<Number>& a, const Row<Number>& b, i64 number) {
                              return FloatValidator<Number>{rules, job, a, b, number};
                          });
}

// Multiplies rows of real floats, and writes their error bounds to `rules.errors`. A thread block owns a run of rows.
TILE_KERNEL(multiply_real_rows, RowLaunch rows_launch, Results<double> out, Operands<double> in, FloatRules rules) {
    FOR_EACH_TILE(block) {
        multiply_float_rows<double>(block, rows_launch, out, in, rules);
    }
}

// Multiplies complex rows, and writes their error bounds to `rules.errors`. A thread block owns a run of rows.
TILE_KERNEL(multiply_complex_rows, RowLaunch rows_launch, Results<double> out, Operands<double> in, FloatRules rules) {
    FOR_EACH_TILE(block) {
        multiply_float_rows<Complex>(block, rows_launch, out, in, rules);
    }
}
