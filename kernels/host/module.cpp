// The extension module. The build names it, as there is one for each set of instructions.
#include "../launch.cuh"

// Returns the x86-64 level that this processor has: 3 with AVX2 and FMA, 4 with AVX-512, and else 0.
HOST_FUNCTION(instruction_level) {
#ifdef __x86_64__
#define HAS __builtin_cpu_supports
    if (!(HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("bmi2"))) return 0;
    return HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl") ? 4 : 3;
#else
    return 0;
#endif
}

// Returns the checksum of the sources that this module was built from, by which Python detects a stale build.
HOST_FUNCTION(source_checksum) { return GPUCONV_CHECKSUM; }

#define PASTED(a, b) a##b
#define INITIALISER(name) PASTED(PyInit_, name)
#define NAME_OF(name) QUOTED(name)

PyMODINIT_FUNC INITIALISER(GPUCONV_MODULE)() {
    binding::methods.push_back({});
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, NAME_OF(GPUCONV_MODULE), nullptr, 0, binding::methods.data()};
    return PyModule_Create(&module);
}
