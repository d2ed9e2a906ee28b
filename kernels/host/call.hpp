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

// Throws for a failed REQUIRE. It stands out of line to keep the kernels' loops small.
[[noreturn]] __attribute__((noinline, cold)) inline void unmet_requirement(const char* condition) {
    throw UnmetRequirement{condition};
}

// The state that all threads of one call share. Constructing it releases the GIL, and `finish` takes that back.
class Call {
  public:
    // The call that this thread works for, as its caller or as a worker.
    static inline thread_local Call* current = nullptr;

    Call() : outer(std::exchange(current, this)), state(PyEval_SaveThread()) {}

    // Takes the GIL back. Returns whether the results stand; if not, Python's error is set.
    bool finish(const char* name) {
        current = outer;
        PyEval_RestoreThread(state);
        if (!is_cancelled || PyErr_Occurred()) return !is_cancelled;
        if (unmet) {
            PyErr_Format(PyExc_TypeError, "the arguments of kernel %s fail its requirement %s", name, unmet.load());
        } else {
            PyErr_SetString(PyExc_MemoryError, "no memory is left for a kernel's scratch; set memory_limit lower");
        }
        return false;
    }

    // Runs `work`, and cancels the call if that runs out of memory or fails a REQUIRE. An exception must not leave a
    // worker thread.
    template <class Work>
    void attempt(const Work& work) {
        try {
            work();
        } catch (const std::bad_alloc&) {
            is_cancelled = true;
        } catch (const UnmetRequirement& failure) {
            unmet = failure.condition;
            is_cancelled = true;
        }
    }

    // Returns whether the call is cancelled: a signal handler has raised, memory has run out, or a requirement has
    // failed. Any thread may ask, and the calling thread first lets pending signal handlers run.
    __attribute__((noinline)) bool is_over() {
        if (!is_cancelled && pthread_equal(pthread_self(), caller)) run_signal_handlers();
        return is_cancelled;
    }

  private:
    using Clock = std::chrono::steady_clock;
    static constexpr std::chrono::milliseconds SIGNAL_INTERVAL{50};
    Call* const outer;  // a signal handler may make a call of its own
    PyThreadState* state;
    const pthread_t caller = pthread_self();
    std::atomic<bool> is_cancelled{false};
    std::atomic<const char*> unmet{nullptr};
    Clock::time_point last_look{};

    // Returns whether this is the process's main thread. Only that has signal handlers. Another could be ended, on
    // taking the GIL, by Python's exit.
    static bool is_main_thread() {
#ifdef __APPLE__
        return pthread_main_np();
#else
        return syscall(SYS_gettid) == getpid();
#endif
    }

    // Takes the GIL to run Python's pending signal handlers, at most once in SIGNAL_INTERVAL, and cancels the call if
    // one raises.
    void run_signal_handlers() {
        const Clock::time_point now = Clock::now();
        if (last_look == Clock::time_point{}) last_look = now;
        if (now - last_look < SIGNAL_INTERVAL) return;
        last_look = now;
        if (!is_main_thread()) return;
        PyEval_RestoreThread(state);
        if (PyErr_CheckSignals() < 0) is_cancelled = true;
        state = PyEval_SaveThread();
    }
};
