// One call from Python. It runs without the GIL, and takes it back now and then to see signals.
#pragma once
#include <Python.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <new>
#include <utility>

// What a failed REQUIRE throws. It means that Python passed arguments which do not fit together.
struct UnmetRequirement {
    const char* condition;
};

[[noreturn]] __attribute__((noinline, cold)) inline void unmet_requirement(const char* condition) {
    throw UnmetRequirement{condition};
}

class Call {
  public:
    // The call that this thread works for, as its caller or as a helper.
    static inline thread_local Call* current = nullptr;

    Call() : outer(std::exchange(current, this)), state(PyEval_SaveThread()) {}

    // Takes the GIL back. Returns whether the results stand; if not, Python's error is set.
    bool finish(const char* name) {
        current = outer;
        PyEval_RestoreThread(state);
        if (!is_void || PyErr_Occurred()) return !is_void;
        if (unmet) PyErr_Format(PyExc_TypeError, "the arguments of kernel %s fail its requirement %s", name, unmet.load());
        else PyErr_SetString(PyExc_MemoryError, "no memory is left for a kernel's scratch; set memory_limit lower");
        return false;
    }

    // An exception must not leave a helper thread.
    template <class Work>
    void attempt(const Work& work) {
        try {
            work();
        } catch (const std::bad_alloc&) {
            is_void = true;
        } catch (const UnmetRequirement& failure) {
            unmet = failure.condition, is_void = true;
        }
    }

    // Whether a signal handler has raised, memory has run out, or a requirement has failed. Any thread may ask.
    __attribute__((noinline)) bool is_over() {
        if (!is_void && pthread_equal(pthread_self(), caller)) run_signal_handlers();
        return is_void;
    }

  private:
    using Clock = std::chrono::steady_clock;
    static constexpr std::chrono::milliseconds PATIENCE{50};
    Call* const outer;  // a signal handler may make a call of its own
    PyThreadState* state;
    const pthread_t caller = pthread_self();
    std::atomic<bool> is_void{false};
    std::atomic<const char*> unmet{nullptr};
    Clock::time_point last_look{};

    // Only the main thread has handlers. Another could be ended, on taking the GIL, by Python's exit.
    static bool is_main_thread() {
#ifdef __APPLE__
        return pthread_main_np();
#else
        return syscall(SYS_gettid) == getpid();
#endif
    }

    void run_signal_handlers() {
        const Clock::time_point now = Clock::now();
        if (last_look == Clock::time_point{}) last_look = now;
        if (now - last_look < PATIENCE) return;
        last_look = now;
        if (!is_main_thread()) return;
        PyEval_RestoreThread(state);
        if (PyErr_CheckSignals() < 0) is_void = true;
        state = PyEval_SaveThread();
    }
};
