// How the cpu backend enters a kernel: with one word for each of the first item, the end, the items
// in a task and the threads, and then one for each of the kernel's own arguments.
#pragma once
#include <utility>

#include "threads.hpp"

template <class T>
inline T from_word(const long long* word) {
    T value;
    __builtin_memcpy(&value, word, sizeof value);
    return value;
}

template <class... Parameters, size_t... N>
inline void enter(void (*kernel)(long long, long long, Parameters...), const long long* words,
                  std::index_sequence<N...>) {
    const long long first = words[0], end = words[1], step = words[2];
    parallel_for((end - first + step - 1) / step, words[3], [&](long long task, int) {
        const long long begin = first + task * step;
        kernel(begin, end - begin < step ? end : begin + step, from_word<Parameters>(words + 4 + N)...);
    });
}

template <class... Parameters>
inline void enter(void (*kernel)(long long, long long, Parameters...), const long long* words) {
    enter(kernel, words, std::index_sequence_for<Parameters...>());
}
