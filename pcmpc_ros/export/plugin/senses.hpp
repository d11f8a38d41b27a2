// An arm's state as it can be believed. No joint leaps, so a reading that does is false.
//
// The leap is taken out of the position, and control goes on from where the arm must be. A reading
// that is back within a moment is passed over. One that stays away is a fault.
#pragma once

#include <algorithm>

#include "guards.hpp"

namespace pcmpc {

class Senses {
public:
  // `seconds` have passed since the last one.
  State believed(State state, double seconds) {
    const bool is_first = std::exchange(is_first_, false);
    for (int j = 0; j < JOINT_COUNT; j++) {
      double &position = state[j], &velocity = state[JOINT_COUNT + j];
      Track & track = tracks_[j];
      if (is_first) track = {position, position, velocity};
      const double before = track.position;
      take_position(track, position, seconds, JOINTS[j].radian);
      take_velocity(track, velocity, track.position - before, seconds, JOINTS[j].radian);
      was_blank_ = was_blank_ && (track.error != 0 || position == 0);
      position = track.position;
      velocity = track.velocity;
    }
    return state;
  }

  // Whether the last state was changed.
  [[nodiscard]] bool is_in_doubt() const {
    return std::any_of(tracks_.begin(), tracks_.end(), [](const Track & each) { return each.false_for + each.kicked_for > 0; });
  }

  // Whether all that it has believed was exactly zero, as a driver's states are before it has read any.
  [[nodiscard]] bool was_blank() const { return was_blank_; }

  [[nodiscard]] Finding judge() const {
    for (int j = 0; j < JOINT_COUNT; j++) {
      if (tracks_[j].false_for > tracks_[j].patience) return {Stop::not_following, Sign::leap, j};
    }
    return {};
  }

private:
  // In radians and seconds.
  static constexpr double JUMP = 0.05, KICK = 0.5;  // of a position and a velocity, beyond what motion explains
  static constexpr double HARDEST = 100;            // acceleration that counts as motion
  static constexpr double MOMENT = 0.01;            // for which readings are passed over, or else for one cycle
  static constexpr double SLOWEST_DRIVER = 0.08;    // it may repeat a reading for so long, and then catch up

  struct Track {
    double reading, position, velocity;  // the last two as believed
    double error = 0;                    // of the reading
    double repeated_for = 0, false_for = 0, kicked_for = 0, patience = MOMENT;
  };

  static void take_position(Track & track, double reading, double seconds, double radian) {
    const double age = seconds + std::min(track.repeated_for, SLOWEST_DRIVER);
    const double reach = (JUMP + HARDEST * seconds * seconds / 2) * radian + std::abs(track.velocity) * age;
    const double as_read = std::abs(reading - track.position);
    const double as_corrected = std::abs(reading - track.error - track.position);
    if (std::min(as_read, as_corrected) > reach) {
      track.error = reading - (track.position + track.velocity * seconds);
    } else if (as_read <= std::max(as_corrected, JUMP * radian)) {
      track.error = 0;
    }
    if (track.false_for == 0) track.patience = std::max(MOMENT, seconds);
    track.false_for = track.error == 0 ? 0 : track.false_for + seconds;
    track.repeated_for = reading == track.reading ? track.repeated_for + seconds : 0;
    track.reading = reading;
    track.position = reading - track.error;
  }

  // One that stays wild is let through, for the velocities' guard to name.
  static void take_velocity(Track & track, double reading, double moved, double seconds, double radian) {
    const double most = (KICK + HARDEST * seconds / 2) * radian;
    const bool is_kick = std::abs(reading - track.velocity) > most && std::abs(reading * seconds - moved) > most * seconds;
    const bool is_passed_over = is_kick && track.kicked_for < MOMENT;
    track.kicked_for = is_passed_over ? track.kicked_for + seconds : 0;
    if (!is_passed_over) track.velocity = reading;
  }

  std::array<Track, JOINTS.size()> tracks_{};
  bool is_first_ = true, was_blank_ = true;
};

}  // namespace pcmpc
