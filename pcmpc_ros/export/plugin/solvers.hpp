// Two solvers. One steps in the cycle, while another thread makes the long steps with a spare one.
#pragma once

#include <atomic>
#include <chrono>
#include <utility>

#include "record.hpp"

namespace pcmpc {

using Clock = std::chrono::steady_clock;

class Solvers {
public:
  // A step for the other thread.
  struct Job {
    Tick tick;
    Values values{};
    bool is_first = true;  // it forgets any plan
  };

  explicit Solvers(int max_corrections) {
    for (mpc_controller & each : both_) {
      mpc_init(&each);
      mpc_limit_corrections(&each, max_corrections, MPC_MAX_COLD_CORRECTIONS);
    }
  }

  mpc_controller & own() { return *own_; }

  void step_in_cycle(Tick & tick, const Values & values, Clock::time_point began) {
    step(*own_, SEARCHES_A_CYCLE, tick, values, began);
  }

  // The next three need this.
  [[nodiscard]] bool is_spare_free() const { return progress_.load() == Progress::none; }

  void ask(const Tick & tick, const Values & values, bool is_first) {
    job_.tick = tick;
    job_.values = values;
    job_.is_first = is_first;
    progress_.store(Progress::asked);
  }

  // For a copy of its own solver, with a new factorisation.
  void ask_renewal(const Tick & tick, const Values & values) {
    *spare_ = *own_;
    mpc_ask_renewal(spare_);
    ask(tick, values, false);
  }

  void take_over() { std::swap(own_, spare_); }

  // Null unless one has just been done. That frees the spare solver.
  Job * finished() {
    if (progress_.load() != Progress::done) return nullptr;
    progress_.store(Progress::none);
    return &job_;
  }

  // The other thread calls this often.
  void serve() {
    if (progress_.load() != Progress::asked) return;
    if (job_.is_first) mpc_reset(spare_);
    step(*spare_, 0, job_.tick, job_.values, Clock::now());
    progress_.store(Progress::done);
  }

private:
  enum class Progress : std::uint8_t {
    // While it is asked, the spare solver is serve()'s.
    none,
    asked,
    done
  };
  static constexpr int SEARCHES_A_CYCLE = 60;  // for the active set: enough for a goal that jumps

  static void step(mpc_controller & solver, int searches, Tick & tick, const Values & values,
                   Clock::time_point began) {
    mpc_impose(&solver, values[0].data());
    mpc_ration_searches(&solver, searches);
    tick.status = mpc_step_after(&solver, tick.state.data(), tick.input.data(), tick.input.data());
    tick.residual = mpc_residual(&solver);
    tick.corrections = mpc_corrections(&solver);
    tick.factorizations = mpc_factorizations(&solver);
    tick.solve_time = std::chrono::duration<double>(Clock::now() - began).count();
  }

  std::array<mpc_controller, 2> both_{};
  mpc_controller *own_ = both_.data(), *spare_ = &both_[1];
  Job job_;
  std::atomic<Progress> progress_{Progress::none};
};

}  // namespace pcmpc
