// Products of many short factors, a bundle of them at a time.
#include "rows.cuh"

// Returns one entry of a convolution: the sum of last[-j] * factor[j] over j < terms.
DEVICE double convolution_entry(const double* last, const double* factor, i64 terms) {
    double sum = last[0] * factor[0];
    for (i64 j = 1; j < terms; ++j) {
        sum += last[-j] * factor[j];
    }
    return sum;
}

// Multiplies each run of `bundle` dense rows of floats into a zeroed row of `products`. A thread owns a run.
KERNEL(multiply_bundles, Out<double> products, In<double> values, In<i64> extents, i64 bundle) {
    REQUIRE(products.count >= items && products.words > 0 && values.words == 1 && extents.words == 4 && bundle > 0);
    FOR_EACH(number) {
        double* __restrict__ product = products.row(number);
        product[0] = 1;
        for (i64 row = number * bundle, last = 0; row < lesser((number + 1) * bundle, extents.count); ++row) {
            const Extent at = *(const Extent*)extents.row(row);
            const double* factor = values.rows(at.begin, at.count);
            last += at.count - 1;
            REQUIRE(at.count > 0 && last < products.words);
            auto body = [&](i64 terms) INLINED {
                for (i64 k = last; k >= terms - 1; --k) {
                    product[k] = convolution_entry(product + k, factor, terms);
                }
                for (i64 k = terms - 2; k >= 0; --k) {
                    product[k] = convolution_entry(product + k, factor, k + 1);
                }
            };
            if (at.count == 2) {
                body(2);
            } else {
                body(at.count);
            }
        }
    }
}
