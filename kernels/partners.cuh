// The pairs of terms whose indices sum into a window. Term i of `a` pairs with a run of terms of `b`
// from firsts[i] on. Pairs are numbered in that order; `ends` holds the running totals of the runs.
#pragma once
#include "launch.cuh"

struct Pair {
    i64 i, j;
};

struct Partners {
    In<i64> firsts, ends;
    FIELDS(firsts, ends)
    METHOD i64 before(i64 i) const { return i ? ends[i - 1] : 0; }
    METHOD i64 count(i64 i) const { return ends[i] - before(i); }
    METHOD bool covers(i64 terms) const { return firsts.covers(terms) && ends.covers(terms); }
    // Whether the run of term i lies among the first so many terms of `b`.
    METHOD bool lie_below(i64 i, u64 terms) const { return (u64)firsts[i] <= terms && (u64)count(i) <= terms - firsts[i]; }

    // The operands have so many terms, and the partners cover those of `a`.
    METHOD Pair pair(i64 number, i64 a_terms, i64 b_terms) const {
        const i64 i = lower_bound(ends.data, 0, a_terms, number + 1);
        REQUIRE(i < a_terms && lie_below(i, b_terms) && (u64)(number - before(i)) < (u64)count(i));
        return {i, firsts[i] + number - before(i)};
    }
};
