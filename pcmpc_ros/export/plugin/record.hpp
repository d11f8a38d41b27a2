// Ticks and plans in the bags' format, queued for a thread that may publish.
#pragma once

#include <algorithm>

#include "channels.hpp"
#include "types.hpp"

namespace pcmpc {

constexpr std::int64_t NANOSECONDS = 1000000000;

struct Tick {
  std::int64_t time = 0;
  Stop stop = Stop::none;
  int status = NONE, corrections = 0, factorizations = 0;
  double residual = UNKNOWN, solve_time = UNKNOWN;
  State measured{}, state{};
  Input input{};
};

class Record {
public:
  Ring ticks{1U << 20U}, plans{1U << 18U};
  std::atomic<bool> wants_ticks{true}, wants_plans{true};

  // A replay starts from cold where the numbers do.
  void restart() { sequence_ = 0; }

  void add(const Tick & tick, const Values & values) {
    sequence_++;
    if (!wants_ticks) return;
    double * end = begin(tick.time);
    const double header[] = {
        static_cast<double>(tick.status),
        static_cast<double>(tick.stop),
        tick.residual,
        static_cast<double>(tick.corrections),
        static_cast<double>(tick.factorizations),
        tick.solve_time,
        0,
    };
    end = std::copy(std::begin(header), std::end(header), end);
    end = std::copy(tick.measured.begin(), tick.measured.end(), end);
    end = std::copy(tick.state.begin(), tick.state.end(), end);
    end = std::copy(tick.input.begin(), tick.input.end(), end);
    for (int row = 0; row < MPC_PARAMETERS; row++) *end++ = values[row][0];
    for (int row = 0; row < MPC_PARAMETERS; row++) {
      if (std::equal(values[row].begin() + 1, values[row].end(), values[row].begin())) continue;
      *end++ = row;
      end = std::copy(values[row].begin(), values[row].end(), end);
    }
    ticks.push(numbers_.data(), end - numbers_.data());
  }

  // That of the last tick.
  void add_plan(std::int64_t time, mpc_controller & controller) {
    double * states = begin(time);
    if (wants_plans && mpc_plan(&controller, states, states + PLANNED_STATES) == MPC_OK) {
      plans.push(numbers_.data(), PLAN_SIZE);
    }
  }

private:
  static constexpr int PLANNED_STATES = STAGES * MPC_STATES;
  static constexpr int PLAN_SIZE = 3 + PLANNED_STATES + MPC_HORIZON * MPC_INPUTS;
  static constexpr int LONGEST_TICK =
      10 + 2 * MPC_STATES + MPC_INPUTS + MPC_PARAMETERS * (STAGES + 2);

  double * begin(std::int64_t time) {
    const std::int64_t seconds = time / NANOSECONDS;
    numbers_[0] = static_cast<double>(sequence_ - 1);
    numbers_[1] = static_cast<double>(seconds);
    numbers_[2] = static_cast<double>(time % NANOSECONDS);
    return &numbers_[3];
  }

  std::array<double, std::max(PLAN_SIZE, LONGEST_TICK)> numbers_{};
  std::int64_t sequence_ = 0;
};

}  // namespace pcmpc
