// Texts, for outside the loop.
#pragma once

#include <array>
#include <charconv>
#include <string>

#include "guards.hpp"

namespace pcmpc {

inline std::string explain(Finding finding) {
  const std::string name = finding.state == NONE ? "" : STATES[finding.state].name;
  if (finding.sign == Sign::leap) {
    return name + " has jumped further than it can move. Check its sensor and the driver";
  }
  if (finding.sign == Sign::freeze) {
    return "the readings have frozen: they claim motion, and do not change. Check the driver";
  }
  if (finding.sign == Sign::standstill) {
    return name + " does not answer to its effort. Is a brake on, or something in its way?";
  }
  switch (finding.stop) {
    case Stop::bad_state:
      return "a state is not finite, or cannot be read";
    case Stop::not_following:
      return name +
             " does not follow. Is a brake on, something in its way, or the reference too fast for "
             "its limits?";
    case Stop::overspeed:
      return name + " is far past its limit";
    case Stop::wrong_velocities:
      return name + " does not match the change of its position. Mend the driver";
    default:
      return "the solver keeps failing. Try the same in pcmpc simulate, or raise max_corrections";
  }
}

// What the ticks mean, as a bag needs it.
inline std::string describe(double period, int max_corrections, int max_failures) {
  std::array<char, 32> digits{};  // the same in any locale
  const std::string seconds(digits.data(), std::to_chars(digits.begin(), digits.end(), period).ptr);
  return std::string("{\"settings\": {\"period\": ") + seconds +
         ", \"max_corrections\": " + std::to_string(max_corrections) +
         ", \"max_failures\": " + std::to_string(max_failures) + ", " + REST_OF_DESCRIPTION;
}

}  // namespace pcmpc
