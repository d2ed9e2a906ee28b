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
    METHOD Pair pair(i64 number) const {
        const i64 i = lower_bound(ends.data, 0, ends.count, number + 1);
        return {i, firsts[i] + number - before(i)};
    }
};
