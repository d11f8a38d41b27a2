// Lets a joint that has fallen behind a moving reference catch up gently, as after a brake.
//
// The controller would close a lag of 0.2 rad at over 1 rad/s. So once a joint gains on its goal,
// the goal that the plan gets comes to meet it, and then goes back at a set speed.
#pragma once

#include <algorithm>

#include "goals.hpp"

namespace pcmpc {

class Pacer {
public:
  // `values` have the goals as they were asked for. One with no velocity is left as it is.
  void pace(const References & references, const State & state, double seconds, Values & values) {
    for (int j = 0; j < JOINT_COUNT; j++) {
      if (!std::isfinite(references[j].velocity)) continue;
      auto & [gaining, offset] = paces_[j];
      Preview & goals = values[GOALS[j].row];
      const double radian = JOINTS[j].radian, lag = goals[0] - state[j];
      const double surplus = (state[JOINT_COUNT + j] - values[GOALS[j].speed_row][0]) / radian;
      gaining += std::min(seconds / SMOOTHING, 1.0) * (surplus - gaining);
      const double share =
          std::clamp((std::copysign(1.0, lag) * gaining - FIRST) / (FULL - FIRST), 0.0, 1.0);
      const double yielded = share * std::max(std::abs(lag) - LAG_LEFT * radian, 0.0);
      const double left = std::max(std::abs(offset) - CATCHING_UP * radian * seconds, 0.0);
      offset = yielded > left ? std::copysign(yielded, lag) : std::copysign(left, offset);
      for (double & goal : goals) goal -= offset;
    }
  }

private:
  // In radians and seconds.
  static constexpr double CATCHING_UP = 0.25;
  // Speeds of gaining at which the goal starts to yield, and has yielded.
  static constexpr double FIRST = 0.1, FULL = 0.35;
  static constexpr double LAG_LEFT = 0.02;
  // Without it, the peaks of a velocity's noise would count as gaining.
  static constexpr double SMOOTHING = 0.01;

  struct Pace {
    double gaining = 0, offset = 0;
  };
  std::array<Pace, JOINTS.size()> paces_{};
};

}  // namespace pcmpc
