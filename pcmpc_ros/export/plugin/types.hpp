// What the parts of the loop share. scenario.hpp fills these in for one model.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <limits>

#include "solver.h"

namespace pcmpc {

constexpr int STAGES = MPC_HORIZON + 1;
constexpr int NONE = -1;
constexpr double UNKNOWN = std::numeric_limits<double>::quiet_NaN();
constexpr double UNLIMITED = std::numeric_limits<double>::infinity();
constexpr double TURN = 6.283185307179586;

using State = std::array<double, MPC_STATES>;
using Input = std::array<double, MPC_INPUTS>;
using Preview = std::array<double, STAGES>;
using Values = std::array<Preview, MPC_PARAMETERS + 1>;  // one more, so that there is a first

// Why control has stopped, as bags number it.
enum class Stop : std::uint8_t {
  none = 0,
  bad_state = 1,
  solver_failures = 2,
  deactivated = 3,
  not_following = 7,
  overspeed = 8,
  wrong_velocities = 9,
};

// A parameter's value, or with no row a constant.
struct Bound {
  int row;
  double constant;
  [[nodiscard]] double in(const Values & values) const {
    return row == NONE ? constant : values[row][0];
  }
};

struct StateFacts {
  const char * name;
  const char * interface;
  bool is_angle;
  Bound lower, upper;
  double overspeed_ratio;     // unlimited where that guard is off
  int rate;                   // the state that is this one's velocity
  double velocity_tolerance;  // unlimited where that guard is off
};

// A parameter that a reference sets.
struct Goal {
  const char * joint;  // what its reference interfaces are named after
  int row, speed_row;
  int state;          // that the cost draws towards it
  double most_error;  // unlimited where that guard is off
};

struct Joint {
  double radian;      // the travel that counts like one
  double top_effort;  // zero where it has none
  int damping_row, position_weight_row, effort_weight_row;
};

// Where a goal is, how fast it moves, and how fast that changes. Unknown for what nobody has said.
struct Reference {
  double position = UNKNOWN, velocity = UNKNOWN, acceleration = UNKNOWN;
};

template <class Numbers>
bool are_finite(const Numbers & numbers) {
  bool are = true;
  for (const double each : numbers) are = are && std::isfinite(each);
  return are;
}

inline double nearest_turn(double angle, double here) {
  return TURN * std::nearbyint((here - angle) / TURN);
}

}  // namespace pcmpc
