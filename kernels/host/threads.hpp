// Threads for work of a millisecond or so, on which waking a sleeping one would cost too much.
//
// Each calling thread has its own workers. They poll for a short while after a job and then sleep.
// The caller takes tasks too and waits only for those begun, so a late worker delays nothing.
#pragma once
#include "call.hpp"
//
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

// The pool of worker threads that belongs to one calling thread.
class Workers {
  public:
    const pid_t process = getpid();
    bool is_busy = false;  // a signal handler may call in meanwhile

    ~Workers() {
        is_closing = true;
        wake();
        for (std::thread& thread : threads) {
            thread.join();
        }
    }

    // Calls task(number, thread) for each number below `count`; `thread` is below `most_threads`.
    template <class Task>
    void run(long long count, int most_threads, const Task& task) {
        try {
            for (int next = threads.size() + 1; next < most_threads; ++next) {
                threads.emplace_back([this, next] { serve(next); });
            }
        } catch (const std::exception&) {  // no thread to spare; those that there are will do
        }
        is_busy = true;
        job = &task;
        total = count;
        finished = 0;
        call = [](const void* job, long long number, int thread) { (*(const Task*)job)(number, thread); };
        offer = (unsigned long long)most_threads << TASK_BITS | count;
        if (sleepers) wake();
        take_tasks(0);
        for (; finished < count; std::this_thread::yield()) {
            Call::current->is_over();  // sees signals
        }
        is_busy = false;
    }

  private:
    static constexpr int TASK_BITS = 40;
    static constexpr std::chrono::microseconds POLLING{300};
    std::vector<std::thread> threads;
    std::mutex mutex;
    std::condition_variable alarm;
    // How many threads may join in, above the number of tasks not begun.
    std::atomic<unsigned long long> offer{0};
    std::atomic<long long> finished{0}, sleepers{0};
    std::atomic<bool> is_closing{false};
    // These stay as they are until every task that was begun has finished.
    const void* job = nullptr;
    void (*call)(const void*, long long, int) = nullptr;
    long long total = 0;

    // Returns how many tasks of an offer are not yet begun, or 0 if this thread may not join in.
    static long long tasks_for(int thread, unsigned long long offer) {
        return thread < (int)(offer >> TASK_BITS) ? offer & ((1ull << TASK_BITS) - 1) : 0;
    }

    // Claims and runs tasks of the current job, one at a time, until none is left for this thread.
    void take_tasks(int thread) {
        for (unsigned long long seen = offer; const long long left = tasks_for(thread, seen);) {
            if (!offer.compare_exchange_weak(seen, seen - 1)) continue;
            call(job, total - left, thread);
            ++finished;
            seen = offer;
        }
    }

    // Wakes all sleeping workers.
    void wake() {
        // Passing through the lock lets a worker that is falling asleep get there first.
        {
            std::lock_guard<std::mutex> lock(mutex);
        }
        alarm.notify_all();
    }

    // Runs a worker until the pool closes: it takes tasks, polls for more, and then sleeps until it is woken.
    void serve(int thread) {
        const auto is_wanted = [&] { return tasks_for(thread, offer) || is_closing; };
        while (!is_closing) {
            take_tasks(thread);
            const auto polling_ends = std::chrono::steady_clock::now() + POLLING;
            while (!is_wanted() && std::chrono::steady_clock::now() < polling_ends) {
                std::this_thread::yield();
            }
            if (is_wanted()) continue;
            std::unique_lock<std::mutex> lock(mutex);
            ++sleepers;
            alarm.wait(lock, is_wanted);
            --sleepers;
        }
    }
};

// Returns the calling thread's pool of workers, which is made on first use and again after a fork.
inline Workers& own_workers() {
    // A forked child has none of its parent's threads, so it must neither use nor join them.
    struct UnlessForked {
        void operator()(Workers* workers) const {
            if (workers->process == getpid()) delete workers;
        }
    };
    static thread_local std::unique_ptr<Workers, UnlessForked> workers;
    if (!workers || workers->process != getpid()) workers.reset(new Workers);
    return *workers;
}

// Calls task(number, thread) for each number below `count`, on up to `threads` threads, starting the tasks in order.
// None starts once the call is cancelled.
template <class Task>
inline void parallel_for(long long count, long long threads, const Task& task) {
    if (count == 1) return task(0, 0);
    Call* const call = Call::current;
    const auto guarded = [&](long long number, int thread) {
        Call::current = call;
        if (!call->is_over()) call->attempt([&] { task(number, thread); });
    };
    if (threads > 1 && count > 1 && !own_workers().is_busy) {
        return own_workers().run(count, count < threads ? count : threads, guarded);
    }
    for (long long number = 0; number < count; ++number) {
        guarded(number, 0);
    }
}
