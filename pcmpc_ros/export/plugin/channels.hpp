// Ways between two threads on which neither ever waits.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <vector>

namespace pcmpc {

// The reader gets the newest value. Each side owns one of three slots, and they swap the third.
template <class T>
class Mailbox {
public:
  void post(const T & value) {
    slots_[writing_] = value;
    writing_ = spare_.exchange(writing_ | IS_NEW) & ~IS_NEW;
  }

  // Null if nothing has come. It stays valid until the next call.
  const T * take() {
    if (!(spare_.load() & IS_NEW)) return nullptr;
    reading_ = spare_.exchange(reading_) & ~IS_NEW;
    return &slots_[reading_];
  }

private:
  static constexpr unsigned IS_NEW = 4;
  std::array<T, 3> slots_{};
  unsigned writing_ = 0, reading_ = 1;
  std::atomic<unsigned> spare_{2};
};

// A queue of arrays of numbers. One that does not fit is dropped whole, and counted.
class Ring {
public:
  explicit Ring(std::size_t capacity) : numbers_(capacity) {}

  void push(const double * numbers, std::size_t count) {
    std::size_t end = end_.load(std::memory_order_relaxed);
    if (end + count + 1 - begin_.load(std::memory_order_acquire) > numbers_.size()) {
      dropped_++;
      return;
    }
    std::size_t at = end % numbers_.size();
    numbers_[at] = static_cast<double>(count);
    for (std::size_t i = 0; i < count; i++) numbers_[at = after(at)] = numbers[i];
    end_.store(end + count + 1, std::memory_order_release);
  }

  bool pop(std::vector<double> & numbers) {
    const std::size_t begin = begin_.load(std::memory_order_relaxed);
    if (begin == end_.load(std::memory_order_acquire)) return false;
    std::size_t at = begin % numbers_.size();
    numbers.resize(static_cast<std::size_t>(numbers_[at]));
    for (double & each : numbers) each = numbers_[at = after(at)];
    begin_.store(begin + numbers.size() + 1, std::memory_order_release);
    return true;
  }

  [[nodiscard]] std::size_t dropped() const { return dropped_; }

private:
  [[nodiscard]] std::size_t after(std::size_t at) const {
    return at + 1 == numbers_.size() ? 0 : at + 1;
  }

  std::vector<double> numbers_;  // a power of two of them, so that the counts may wrap round
  std::atomic<std::size_t> begin_{0}, end_{0}, dropped_{0};
};

}  // namespace pcmpc
