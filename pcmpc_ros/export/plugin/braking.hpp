// Says when an arm that is being braked should go to the fallback controller.
#pragma once

#include <algorithm>

#include "scenario.hpp"

namespace pcmpc {

class Braking {
public:
  void watch(const State & state, double seconds) {
    double fastest = 0;
    for (int j = 0; j < JOINT_COUNT; j++) {
      fastest = std::max(fastest, std::abs(state[JOINT_COUNT + j]) / JOINTS[j].radian);
    }
    if (speed_ == UNLIMITED) speed_ = std::max(fastest, 2 * AT_REST);
    speed_ += std::min(seconds / SMOOTHING, 1.0) * (fastest - speed_);
    least_speed_ = std::min(least_speed_, speed_);
    elapsed_ += seconds;
  }

  // The speeds so far were only reckoned.
  void forget_speeds() { speed_ = least_speed_ = UNLIMITED; }

  [[nodiscard]] bool is_at_rest() const { return speed_ < AT_REST; }

  // If the arm gains speed, a fallback can only do better. But it would act on a false reading, so
  // that is waited out.
  [[nodiscard]] bool is_done(bool is_reading_false) const {
    const bool runs_away = speed_ > RUNAWAY_RATIO * least_speed_ + RUNAWAY;
    return ((is_at_rest() || runs_away) && !is_reading_false) || elapsed_ > LONGEST;
  }

private:
  // In radians and seconds.
  static constexpr double LONGEST = 1.5;
  // A speed over the least so far, and times it.
  static constexpr double RUNAWAY = 0.5, RUNAWAY_RATIO = 1.25;
  // A speed, and the time over which it is taken.
  static constexpr double AT_REST = 0.02, SMOOTHING = 0.03;

  double speed_ = UNLIMITED, least_speed_ = UNLIMITED, elapsed_ = 0;
};

}  // namespace pcmpc
