// Checks changes of the parameters, outside the loop.
#pragma once

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "goals.hpp"

namespace pcmpc {

class Tuner {
public:
  using Changes = std::vector<std::pair<std::string, double>>;

  Tuner() { mpc_init(checker_.get()); }

  // Makes all of them, or none and returns why.
  std::string change(const Changes & changes) {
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
    if (refusal.empty()) checker_ = std::move(trial);
    return refusal;
  }

  void read(Values & values) const { mpc_read_values(checker_.get(), values[0].data()); }

private:
  std::unique_ptr<mpc_controller> checker_ = std::make_unique<mpc_controller>();
};

}  // namespace pcmpc
