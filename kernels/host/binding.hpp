// Kernels and host functions as Python functions. Each argument is read, and checked, by the type of its parameter, and
// their sizes by the kernel's own requirements. docs/internals/design.md says why no binding library is used.
#pragma once
#include "call.hpp"  // first, as Python.h must be
//
#include <math.h>

#include <cstring>
#include <tuple>
#include <type_traits>
#include <vector>

#include "threads.hpp"

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error "the error bounds and the tests for NaN need IEEE arithmetic: compile without -ffast-math"
#endif

namespace binding {

// The table of the module's functions.
inline std::vector<PyMethodDef> methods;

// Constructing one of these adds a function to the module.
struct Export {
    Export(const char* name, PyObject* (*function)(PyObject*, PyObject* const*, Py_ssize_t)) {
        methods.push_back({name, (PyCFunction)(void*)function, METH_FASTCALL, nullptr});
    }
};

// The buffer protocol's codes for each type of element.
template <class T>
constexpr const char* CODES = nullptr;
template <>
inline constexpr const char* CODES<i64> = "lq";
template <>
inline constexpr const char* CODES<u64> = "LQ";
template <>
inline constexpr const char* CODES<u8> = "B";
template <>
inline constexpr const char* CODES<double> = "d";
template <>
inline constexpr const char* CODES<Complex> = "Z";

// Converts Python's arguments to a kernel's parameters, and holds the arrays' buffers for as long as it lives. Each
// `read` returns false once it has set Python's error.
class Reader {
  public:
    ~Reader() {
        while (held) {
            PyBuffer_Release(&views[--held]);
        }
    }

    // Reads each of the `count` given objects into its target. Returns whether all of them fit.
    template <class... T>
    bool read_all(PyObject* const* given, Py_ssize_t count, T&... targets) {
        if (count != sizeof...(T)) return refuse("the number of arguments or of fields");
        return (read(*given++, targets) && ...);
    }

  private:
    static constexpr int MOST_ARRAYS = 24;
    Py_buffer views[MOST_ARRAYS];
    int held = 0;

    // Sets a TypeError that names what does not fit, and returns false.
    static bool refuse(const char* what) {
        PyErr_Format(PyExc_TypeError, "%s does not match the compiled kernel", what);
        return false;
    }

    // Reads a Python number. An unsigned target takes it modulo 2^64.
    bool read(PyObject* given, i64& target) {
        target = PyLong_AsLongLong(given);
        return target != -1 || !PyErr_Occurred();
    }
    bool read(PyObject* given, u64& target) {
        target = PyLong_AsUnsignedLongLongMask(given);
        return target != ~0ull || !PyErr_Occurred();
    }
    bool read(PyObject* given, double& target) {
        target = PyFloat_AsDouble(given);
        return target != -1 || !PyErr_Occurred();
    }

    // Returns the buffer of a contiguous 1-D or 2-D array whose elements have one of the `codes` and this size. Returns
    // null, with Python's error set, for any other object.
    __attribute__((noinline)) const Py_buffer* view_of(PyObject* given, const char* codes, int size, bool is_output) {
        if (held == MOST_ARRAYS) {
            refuse("the number of arrays");
            return nullptr;
        }
        Py_buffer* view = views + held;
        if (PyObject_GetBuffer(given, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (is_output ? PyBUF_WRITABLE : 0)) < 0) {
            return nullptr;
        }
        ++held;
        const char code = view->format[view->format[0] == (PY_LITTLE_ENDIAN ? '<' : '>')];
        if (view->itemsize != size || !std::strchr(codes, code) || view->ndim < 1 || view->ndim > 2) {
            refuse("an array's type, alignment or dimension");
            return nullptr;
        }
        return view;
    }

    // Reads an array. It must be writable unless T is const.
    template <class T>
    bool read(PyObject* given, Array<T>& target) {
        const Py_buffer* view = view_of(given, CODES<std::remove_const_t<T>>, sizeof(T), !std::is_const_v<T>);
        if (view) target = {(T*)view->buf, view->shape[0], view->ndim == 2 ? view->shape[1] : 1};
        return view;
    }

    // Reads a tuple into the FIELDS of a struct.
    template <class Struct>
    bool read(PyObject* given, Struct& target) {
        if (!PyTuple_Check(given)) return refuse("an argument that is no tuple");
        bool is_read = false;
        target.for_fields([&](auto&... fields) {
            is_read = read_all(&PyTuple_GET_ITEM(given, 0), PyTuple_GET_SIZE(given), fields...);
        });
        return is_read;
    }
};

// Reads the arguments, and calls `body` with them without the GIL. Returns its result as a Python int, or null with
// Python's error set.
template <class... Parameters, class Body>
PyObject* enter(const char* name, PyObject* const* given, Py_ssize_t count, const Body& body) {
    Reader reader;
    std::tuple<Parameters...> arguments;
    if (!std::apply([&](auto&... x) { return reader.read_all(given, count, x...); }, arguments)) return nullptr;
    Call call;
    i64 result = 0;
    call.attempt([&] { result = std::apply(body, arguments); });
    return call.finish(name) ? PyLong_FromLongLong(result) : nullptr;
}

// The size and the cost of a launch, as in gpuconv/backends/kernel.py.
struct Work {
    i64 items;
    double nanoseconds;
    i64 grain, is_tiled;
    FIELDS(items, nanoseconds, grain, is_tiled)

    // Returns how many items to hand to a thread at a time, in whole grains. Several tasks a thread even out the load,
    // and short ones let Ctrl-C in.
    i64 items_per_task(i64 threads) const {
        constexpr double LONGEST_TASK = 10e6;
        const i64 grains = items / grain;
        const i64 even = threads > 1 ? (grains + 4 * threads - 1) / (4 * threads) : grains;
        return grain * (i64)fmax(fmin(even, LONGEST_TASK / (nanoseconds * grain)), 1);
    }
};

// Runs a kernel on Python's arguments, with its items divided into tasks among the threads.
template <class... Parameters>
PyObject* launch(const char* name, void (*kernel)(i64, i64, Parameters...), PyObject* const* given, Py_ssize_t count) {
    return enter<Work, i64, Parameters...>(
        name, given, count, [kernel](Work work, i64 threads, const Parameters&... x) {
            REQUIRE(work.items >= 0 && work.grain > 0 && threads > 0);
            const i64 step = work.items_per_task(threads);
            // A task knows only its own items. With none to do, the kernel checks its sizes for all of them.
            if (work.items > step) kernel(work.items, work.items, x...);
            parallel_for((work.items + step - 1) / step, threads, [&](i64 task, int) {
                kernel(task * step, work.items - task * step < step ? work.items : (task + 1) * step, x...);
            });
            return 0;
        });
}

// Calls a host function on Python's arguments.
template <class... Parameters>
PyObject* invoke(const char* name, i64 (*function)(Parameters...), PyObject* const* given, Py_ssize_t count) {
    return enter<Parameters...>(name, given, count, function);
}

// The entry point that Python calls for a kernel. It takes the `Work` and the number of threads before the kernel's own
// arguments.
template <const char* name, auto kernel>
PyObject* as_kernel(PyObject*, PyObject* const* given, Py_ssize_t count) {
    return launch(name, kernel, given, count);
}

// The entry point that Python calls for a host function.
template <const char* name, auto function>
PyObject* as_function(PyObject*, PyObject* const* given, Py_ssize_t count) {
    return invoke(name, function, given, count);
}

}  // namespace binding

// Defines a function that only the host has, and exports it to Python. It returns a number.
#define HOST_FUNCTION(name, ...)                                                                 \
    static i64 name(__VA_ARGS__);                                                                \
    static constexpr char name##_label[] = #name;                                                \
    static const binding::Export name##_export(#name, binding::as_function<name##_label, name>); \
    static i64 name(__VA_ARGS__)
