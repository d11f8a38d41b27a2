// An arm's state as it can be believed. A false reading that is over within a moment is passed
// over. One that lasts is a fault, and the arm is braked by what is still known:
//
//   a position that leaps     the leap is taken out, since the arm cannot have made it
//   a velocity that leaps     all velocities are taken from the positions
//   readings that repeat      if they claim motion, that is taken to go on
#pragma once

#include <algorithm>

#include "guards.hpp"

namespace pcmpc {

class Senses {
public:
  // `seconds` have passed since the last one.
  State believed(const State & reading, double seconds) {
    if (std::exchange(is_first_, false)) {
      for (int j = 0; j < JOINT_COUNT; j++) tracks_[j].begin(reading[j], reading[JOINT_COUNT + j]);
    } else if (reading == last_ && claims_motion(reading)) {
      age_ += seconds;
      repeats_.note(true, seconds);
      return present();
    }
    for (int j = 0; j < JOINT_COUNT; j++) {
      tracks_[j].take(reading[j], reading[JOINT_COUNT + j], age_ + seconds, JOINTS[j].radian);
      if (tracks_[j].kick.lasts(MOMENT)) trusts_velocities_ = false;
      was_blank_ = was_blank_ && (tracks_[j].error != 0 || reading[j] == 0);
    }
    last_ = reading;
    age_ = 0;
    repeats_ = {};
    return present();
  }

  // From now on. Returns the state as it is then believed.
  State distrust_velocities() {
    trusts_velocities_ = false;
    return present();
  }

  [[nodiscard]] bool is_frozen() const { return repeats_.lasts(SLOWEST_DRIVER); }

  // Whether the arm may meanwhile have gone elsewhere than is believed.
  [[nodiscard]] bool has_lost_track() const {
    return is_frozen() || std::any_of(tracks_.begin(), tracks_.end(),
                                      [](const Track & each) { return each.leap.lasts(MOMENT); });
  }

  // Whether the last reading was false.
  [[nodiscard]] bool is_in_doubt() const {
    const auto is_false = [](const Track & each) {
      return each.leap.readings + each.kick.readings > 0;
    };
    return is_frozen() || std::any_of(tracks_.begin(), tracks_.end(), is_false);
  }

  // Whether all that it has believed was exactly zero,
  // as a driver's states are before it has read any.
  [[nodiscard]] bool was_blank() const { return was_blank_; }

  [[nodiscard]] Finding judge() const {
    for (int j = 0; j < JOINT_COUNT; j++) {
      if (tracks_[j].leap.lasts(MOMENT)) return {Stop::not_following, Sign::leap, j};
      if (tracks_[j].kick.lasts(MOMENT)) {
        return {Stop::wrong_velocities, Sign::none, JOINT_COUNT + j};
      }
    }
    return is_frozen() ? Finding{Stop::bad_state, Sign::freeze} : Finding{};
  }

private:
  // In radians and seconds.
  // Of a position and a velocity, beyond what motion explains.
  static constexpr double JUMP = 0.05, KICK = 0.5;
  static constexpr double HARDEST = 100;          // acceleration that counts as motion
  static constexpr double MOMENT = 0.01;          // for which false readings are passed over
  static constexpr double SLOWEST_DRIVER = 0.08;  // it may repeat a reading for so long
  static constexpr double MOVING = 1e-4;  // a live sensor that reads this does not repeat itself

  // Readings in a row that have something wrong. One alone never lasts, however late it came.
  struct Spell {
    int readings = 0;
    double seconds = 0;

    void note(bool is_wrong, double interval) {
      *this = is_wrong ? Spell{readings + 1, seconds + interval} : Spell{};
    }
    [[nodiscard]] bool lasts(double longest) const { return readings > 1 && seconds > longest; }
  };

  // One joint.
  struct Track {
    double position = 0, velocity = 0;  // as believed
    double error = 0;                   // of the position's reading
    double unchanged_for = 0;  // the position, which a driver may read less often than the velocity
    double derived = 0, change = 0;  // the velocity by the positions, and its last step
    // The position that the next of those starts from, and how long ago.
    double origin = 0, span = 0;
    Spell leap, kick;

    void begin(double first_position, double first_velocity) {
      position = origin = first_position;
      velocity = derived = first_velocity;
    }

    void take(double read_position, double read_velocity, double seconds, double radian) {
      const double before = position;
      take_position(read_position, seconds, radian);
      unchanged_for = position == before ? std::min(unchanged_for + seconds, SLOWEST_DRIVER) : 0;
      span += seconds;
      if (span >= MOMENT) {
        change = (position - origin) / span - derived;
        derived += change;
        origin = position;
        span = 0;
      }
      take_velocity(read_velocity, position - before, seconds, radian);
    }

    void take_position(double reading, double seconds, double radian) {
      const double speed = std::max(std::abs(velocity), std::abs(derived));
      const double reach =
          (JUMP + HARDEST * seconds * seconds / 2) * radian + speed * (seconds + unchanged_for);
      const double as_read = std::abs(reading - position),
                   as_corrected = std::abs(reading - error - position);
      if (std::min(as_read, as_corrected) > reach) {
        error = reading - (position + derived * seconds);
      } else if (as_read <= std::max(as_corrected, JUMP * radian)) {
        error = 0;
      }
      leap.note(error != 0, seconds);
      position = reading - error;
    }

    // A true one goes on from the last, or agrees with the positions.
    void take_velocity(double reading, double moved, double seconds, double radian) {
      const double most = (KICK + HARDEST * seconds / 2) * radian;
      const bool goes_on = std::abs(reading - velocity) <= most;
      const bool is_impact =
          kick.readings == 0 && std::abs(reading * seconds - moved) < most * seconds;
      const bool agrees = std::abs(reading - derived) <= KICK * radian + 2 * std::abs(change);
      kick.note(!(goes_on || is_impact || agrees), seconds);
      if (kick.readings == 0) velocity = reading;
    }
  };

  static bool claims_motion(const State & reading) {
    for (int j = 0; j < JOINT_COUNT; j++) {
      const bool is_guarded = STATES[j].velocity_tolerance != UNLIMITED;
      if (is_guarded && std::abs(reading[JOINT_COUNT + j]) > MOVING * JOINTS[j].radian) return true;
    }
    return false;
  }

  [[nodiscard]] State present() const {
    State state{};
    for (int j = 0; j < JOINT_COUNT; j++) {
      const double velocity = trusts_velocities_ ? tracks_[j].velocity : tracks_[j].derived;
      state[j] = tracks_[j].position + velocity * std::min(age_, SLOWEST_DRIVER);
      state[JOINT_COUNT + j] = velocity;
    }
    return state;
  }

  std::array<Track, JOINTS.size()> tracks_{};
  State last_{};
  Spell repeats_;
  double age_ = 0;  // of the last reading that was new
  bool is_first_ = true, was_blank_ = true, trusts_velocities_ = true;
};

}  // namespace pcmpc
