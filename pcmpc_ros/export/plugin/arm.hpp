// What only a torque-driven arm has. Its states are the positions and then the velocities, and it
// has one goal for each joint. For any other model there are no joints,
// and all of this does nothing.
#pragma once

#include <algorithm>
#include <utility>

#include "scenario.hpp"

namespace pcmpc {

// In rad/s. Weights that make the plan softer, to bear a delay, soften the hold too.
inline double bandwidth(const Values & values) {
  constexpr double SOFTEST = 0.2;  // of the fastest
  double most = 0;
  for (const Joint & joint : JOINTS) {
    most =
        std::max(most, values[joint.position_weight_row][0] / values[joint.effort_weight_row][0]);
  }
  return FASTEST_BANDWIDTH * std::clamp(std::sqrt(std::sqrt(most)), SOFTEST, 1.0);
}

// From there, the controller's spring brakes it with no swing back.
inline State resting(State state, const Values & values) {
  for (int j = 0; j < JOINT_COUNT; j++) {
    state[j] += std::exchange(state[JOINT_COUNT + j], 0) / bandwidth(values);
  }
  return state;
}

// What a spring and a damper towards its goal make a joint do.
inline double held_acceleration(int j, const State & state, const Values & values) {
  constexpr double DAMPING_RATIO = 0.9;  // near the plan's, so that it bears the same delay
  const double rate = bandwidth(values);
  return rate *
         (rate * (values[GOALS[j].row][0] - state[j]) - 2 * DAMPING_RATIO * state[JOINT_COUNT + j]);
}

// Where that has taken an arm that cannot be seen.
inline State reckoned(State state, const Values & values, double seconds) {
  seconds = std::min(seconds, MPC_SAMPLE_TIME);  // a longer step would be unstable
  for (int j = 0; j < JOINT_COUNT; j++) {
    state[JOINT_COUNT + j] += seconds * held_acceleration(j, state, values);
    state[j] += seconds * state[JOINT_COUNT + j];
  }
  return state;
}

// The efforts for it. They need no solver, which may be what failed.
inline Input hold(mpc_controller & model, const State & state, const Values & values) {
  Input command{}, wanted{};
  std::array<Input, MPC_INPUTS> mobility{};
  mpc_at_rest(&model, state.data(), command.data(), mobility[0].data());
  const double rate = bandwidth(values);
  for (int j = 0; j < JOINT_COUNT; j++) {
    wanted[j] = held_acceleration(j, state, values);
    command[j] += values[JOINTS[j].damping_row][0] * rate * (values[GOALS[j].row][0] - state[j]);
  }
  for (int j = 0; j < JOINT_COUNT; j++) {  // an inverse inertia needs no pivoting
    for (int row = 0; row < JOINT_COUNT; row++) {
      const double ratio = row == j ? 0 : mobility[row][j] / mobility[j][j];
      for (int column = 0; column < JOINT_COUNT; column++) {
        mobility[row][column] -= ratio * mobility[j][column];
      }
      wanted[row] -= ratio * wanted[j];
    }
  }
  for (int j = 0; j < JOINT_COUNT; j++) command[j] += wanted[j] / mobility[j][j];
  return command;
}

// Keeps the goals within the limits, and the limits within reach. To the solver, a limit that is
// broken already is worth any effort. So the limit makes way,
// and the arm comes back gently or stays.
class Limits {
public:
  // The arm may be held wherever it is next found.
  void restart() { furthest_.fill({UNLIMITED, UNLIMITED}); }

  void fit(const State & state, const Values & stated, Values & values) {
    for (int j = 0; j < JOINT_COUNT; j++) {
      const StateFacts &position = STATES[j], &velocity = STATES[JOINT_COUNT + j];
      fit_side(j, -1, position.lower, velocity.lower, state, stated, values);
      fit_side(j, 1, position.upper, velocity.upper, state, stated, values);
    }
  }

private:
  // In radians and seconds.
  static constexpr double BRAKING = 20;  // what a limit may ask for
  static constexpr double SLOWING = 60;  // and so many times the excess of a speed
  static constexpr double ROOM = 0.01;   // so that a limit that has made way does not press

  // All that is multiplied by `outwards` faces an upper limit.
  void fit_side(int j, double outwards, Bound of_position, Bound of_speed, const State & state,
                const Values & stated, Values & values) {
    const double position = outwards * state[j], speed = outwards * state[JOINT_COUNT + j];
    const double last_position = outwards * of_position.in(stated),
                 top_speed = outwards * of_speed.in(stated);
    double & furthest = furthest_[j][outwards > 0 ? 1 : 0];
    furthest = std::min(furthest, position);
    const double last_goal = std::max(last_position, furthest);
    for (int k = 0; k < STAGES; k++) {
      if (outwards * values[GOALS[j].row][k] <= last_goal) continue;
      values[GOALS[j].row][k] = outwards * last_goal;
      values[GOALS[j].speed_row][k] = 0;
    }
    const double braking = BRAKING * JOINTS[j].radian, forwards = std::max(speed, 0.0);
    const double reached =
        position + forwards * MPC_SAMPLE_TIME + forwards * forwards / (2 * braking);
    const double slowed =
        speed - (braking + SLOWING * std::max(speed - top_speed, 0.0)) * MPC_SAMPLE_TIME;
    if (of_position.row != NONE) {
      values[of_position.row].fill(
          outwards * (reached > last_position ? reached + ROOM * JOINTS[j].radian : last_position));
    }
    if (of_speed.row != NONE) values[of_speed.row].fill(outwards * std::max(top_speed, slowed));
  }

  std::array<std::array<double, 2>, JOINTS.size()> furthest_{};
};

}  // namespace pcmpc
