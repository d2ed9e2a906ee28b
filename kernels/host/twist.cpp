// The factors between the two steps of a long FFT; see gpuconv/backends/host_fft.py.
#include "../launch.cuh"

// Multiplies entry (r, c) of a matrix by coarse[r / band][c] * fine[r % band][c]. Numbers are complex.
EXPORT void twist_matrix(double* matrix, i64 height, i64 width, const double* coarse, const double* fine,
                         i64 band, i64 threads) {
    parallel_for((height + band - 1) / band, threads, [=](i64 number, int) {
        for (i64 row = number * band; row < lesser((number + 1) * band, height); ++row) {
            double* __restrict__ x = matrix + 2 * row * width;
            const double *u = coarse + 2 * number * width, *v = fine + 2 * (row % band) * width;
            for (i64 c = 0; c < 2 * width; c += 2) {
                const double real = x[c] * v[c] - x[c + 1] * v[c + 1], imag = x[c] * v[c + 1] + x[c + 1] * v[c];
                x[c] = real * u[c] - imag * u[c + 1];
                x[c + 1] = real * u[c + 1] + imag * u[c];
            }
        }
    });
}
