// Checks changes of the parameters, outside the loop.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "arm.hpp"
#include "goals.hpp"

namespace pcmpc {

class Tuner {
public:
  using Changes = std::vector<std::pair<std::string, double>>;

  Tuner() { mpc_init(checker_.get()); }

  // Makes all of them, or none and returns why. `state` is null if there is no new one.
  std::string change(const Changes & changes, const State * state) {
    if (state) state_ = *state;
    auto trial = std::make_unique<mpc_controller>(*checker_);
    std::string refusal;
    // The two ends of a range may be possible only in the other order.
    for (int round = 0; round < 2; round++) {
      refusal.clear();
      for (const auto & [name, value] : changes) {
        const int row = mpc_parameter_index(name.c_str());
        if (row == NONE) return "the model has no parameter " + name;
        if (!is_tunable(row)) return name + " follows the reference";
        if (mpc_set_parameter_at(trial.get(), row, value) != MPC_OK) {
          refusal = name + " is not finite, has the wrong sign, or makes a limit impossible";
        }
      }
    }
    if (refusal.empty() && IS_ARM && why_not_at_rest(*checker_).empty()) {
      refusal = why_not_at_rest(*trial);
    }
    if (refusal.empty()) checker_ = std::move(trial);
    return refusal;
  }

  void read(Values & values) const { mpc_read_values(checker_.get(), values[0].data()); }

private:
  // Empty if these values let the arm stand where it is.
  std::string why_not_at_rest(mpc_controller & model) const {
    auto values = std::make_unique<Values>();
    Input weight{};
    mpc_read_values(&model, (*values)[0].data());
    if (state_) mpc_at_rest(&model, state_->data(), weight.data(), nullptr);
    Input borne = weight;
    mpc_confine(&model, borne.data());
    for (int j = 0; j < JOINT_COUNT; j++) {
      const StateFacts & speed = STATES[JOINT_COUNT + j];
      if (speed.lower.in(*values) > 0 || speed.upper.in(*values) < 0) {
        return std::string(speed.name) + " could then not be zero";
      }
      if (state_ && borne[j] != weight[j]) {
        return std::string(GOALS[j].joint) +
               " would need more than its effort limit to bear the arm";
      }
    }
    return "";
  }

  std::optional<State> state_;
  std::unique_ptr<mpc_controller> checker_ = std::make_unique<mpc_controller>();
};

}  // namespace pcmpc
