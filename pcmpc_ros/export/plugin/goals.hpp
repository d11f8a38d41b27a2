// The goals in force, and their previews.
#pragma once

#include <algorithm>

#include "scenario.hpp"

namespace pcmpc {

using References = std::array<Reference, GOALS.size()>;

// Those that the references set are not for tuning.
inline bool is_tunable(int row) {
  bool is = true;
  for (const Goal & goal : GOALS) is = is && goal.row != row && goal.speed_row != row;
  return is;
}

class Goals {
public:
  void stay_at(const State & state, const Values & stated) {
    for (std::size_t i = 0; i < GOALS.size(); i++) {
      now_[i] = {GOALS[i].state == NONE ? stated[GOALS[i].row][0] : state[GOALS[i].state], 0, 0};
    }
  }

  // One that is unknown, or that `checker` refuses, leaves its goal where it was, at rest.
  void take(const References & references, const State & state, bool is_moving,
            mpc_controller & checker) {
    const auto or_zero = [](double value) { return std::isfinite(value) ? value : 0; };
    for (std::size_t i = 0; i < GOALS.size(); i++) {
      const auto [position, velocity, acceleration] = references[i];
      if (mpc_set_parameter_at(&checker, GOALS[i].row, position) != MPC_OK) {
        now_[i] = {now_[i].position, 0, 0};
        continue;
      }
      // A goal within half a turn names a direction.
      // One beyond comes from someone who counts turns.
      const int own = GOALS[i].state;
      const bool turns =
          own != NONE && STATES[own].is_angle && (is_moving || std::abs(position) <= TURN / 2);
      now_[i] = {position + (turns ? nearest_turn(position, state[own]) : 0), or_zero(velocity),
                 or_zero(acceleration)};
    }
  }

  // A reference says nothing of its future. So it goes on as it is,
  // but one that slows does not turn back.
  void preview(Values & values) const {
    for (std::size_t i = 0; i < GOALS.size(); i++) {
      const auto [position, velocity, acceleration] = now_[i];
      const double until = velocity * acceleration < 0 ? -velocity / acceleration : UNLIMITED;
      for (int k = 0; k < STAGES; k++) {
        const double time = std::min(k * MPC_SAMPLE_TIME, until);
        values[GOALS[i].row][k] = position + time * (velocity + time * acceleration / 2);
        if (GOALS[i].speed_row != NONE) {
          values[GOALS[i].speed_row][k] = velocity + time * acceleration;
        }
      }
    }
  }

private:
  References now_{};
};

}  // namespace pcmpc
