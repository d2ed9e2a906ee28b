// The factors between the two steps of a long FFT; see gpuconv/backends/host_fft.py.
#include "../launch.cuh"

// Multiplies entry (r, c) of a matrix by coarse[r / band][c] * fine[r % band][c], for `band` rows of `fine`.
HOST_FUNCTION(twist_matrix, Out<Complex> matrix, In<Complex> coarse, In<Complex> fine, i64 threads) {
    const i64 band = fine.count;
    parallel_for(coarse.count, threads, [=](i64 number, int) {
        for (i64 row = number * band; row < lesser((number + 1) * band, matrix.count); ++row) {
            Complex* __restrict__ x = matrix.row(row);
            const Complex *u = coarse.row(number), *v = fine.row(row % band);
            for (i64 c = 0, width = matrix.words; c < width; ++c) x[c] = x[c] * v[c] * u[c];
        }
    });
    return 0;
}
