#include "../launch.cuh"

// Whether this processor can run the library's AVX2 build.
EXPORT i64 supports_avx2() {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
#else
    return 0;
#endif
}
