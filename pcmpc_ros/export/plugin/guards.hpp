// Notices a machine that does not do what was planned, by the node's own rules.
#pragma once

#include <algorithm>
#include <utility>

#include "scenario.hpp"

namespace pcmpc {

// How a fault showed, where its Stop has several causes.
enum class Sign : std::uint8_t { none, leap, freeze, standstill };

struct alignas(8) Finding {  // so that one can be stored with no lock
  Stop stop = Stop::none;
  Sign sign = Sign::none;
  int state = NONE;  // the one at fault
  explicit operator bool() const { return stop != Stop::none; }
};

// A moving reference must be followed closely. A goal may be far, but must not recede.
class FollowingGuard {
public:
  Finding judge(const State & state, const Values & values, bool is_moving) {
    for (std::size_t i = 0; i < GOALS.size(); i++) {
      if (GOALS[i].state == NONE) continue;
      Last & last = last_[i];
      const double goal = values[GOALS[i].row][0], most = GOALS[i].most_error;
      const double error = std::abs(goal - state[GOALS[i].state]);
      const double nearer =
          error < last.error ? std::min(last.allowed, error + most) : last.allowed;
      // A machine that is told to turn back needs room to brake.
      last = {goal, error, is_moving ? most : goal == last.goal ? nearer : error + 2 * most};
      if (error > last.allowed) return {Stop::not_following, Sign::none, GOALS[i].state};
    }
    return {};
  }

private:
  struct Last {
    double goal = UNLIMITED, error = UNLIMITED, allowed = UNLIMITED;
  };
  std::array<Last, GOALS.size()> last_{};
};

// An arm's joint that stands while its goal moves off, under more effort than friction would take.
// Its brake is on, or something is in its way.
// A joint that sags under a load has left its goal itself.
class StandstillGuard {
public:
  Finding judge(const State & state, const Values & values, const Input & efforts, double seconds) {
    for (int j = 0; j < JOINT_COUNT; j++) {
      Stand & stand = stands_[j];
      const double goal = values[GOALS[j].row][0], radian = JOINTS[j].radian;
      if (std::abs(state[j] - stand.position) > PLAY * radian) {
        stand = {state[j], goal, efforts[j], 0};
      }
      const double further = std::abs(goal - state[j]) - std::abs(stand.goal - state[j]);
      const bool is_strained = further > PULL * radian && std::abs(efforts[j] - stand.effort) >
                                                              FRICTION * JOINTS[j].top_effort;
      stand.strained_for = is_strained ? stand.strained_for + seconds : 0;
      if (stand.strained_for > PATIENCE && GOALS[j].most_error != UNLIMITED) {
        return {Stop::not_following, Sign::standstill, j};
      }
    }
    return {};
  }

private:
  // In radians and seconds.
  static constexpr double PLAY = 0.005;  // within which it stands
  static constexpr double PULL = 0.05;   // by which its goal must have moved off
  // Of the top effort: 6%, which a joint that turns meets twice.
  static constexpr double FRICTION = 0.12;
  static constexpr double PATIENCE = 0.1;  // it must outlast the drive's delay

  struct Stand {
    double position = UNLIMITED, goal = 0, effort = 0, strained_for = 0;
  };  // as they were when it began
  std::array<Stand, JOINTS.size()> stands_{};
};

// A speed well past its limit that is not coming down, or keeps coming back. It takes one state in
// each sample time.
class SpeedGuard {
public:
  Finding judge(const State & state, const Values & stated) {
    double most_excess = -1;
    int worst = NONE;
    for (int i = 0; i < MPC_STATES; i++) {
      const double lower = std::abs(STATES[i].lower.in(stated)),
                   upper = std::abs(STATES[i].upper.in(stated));
      const double own = state[i] > 0 ? upper : lower;  // a bound of zero has no multiple
      const double excess =
          std::abs(state[i]) - STATES[i].overspeed_ratio * (own > 0 ? own : std::max(lower, upper));
      if (excess > most_excess) {
        most_excess = excess;
        worst = i;
      }
    }
    std::copy_backward(recent_.begin(), recent_.end() - 1, recent_.end());
    recent_[0] = most_excess;
    const auto is_over = [](double excess) { return excess > 0; };
    const bool lasts = std::all_of(recent_.begin(), recent_.begin() + LASTING, is_over) &&
                       recent_[0] >= recent_[LASTING - 1];
    const bool recurs =
        most_excess > 0 && std::count_if(recent_.begin(), recent_.end(), is_over) >= RECURRING;
    return lasts || recurs ? Finding{Stop::overspeed, Sign::none, worst} : Finding{};
  }

private:
  static constexpr int LASTING = 5, RECURRING = 20, REMEMBERED = 50;  // samples
  std::array<double, REMEMBERED> recent_{};                           // the newest first
};

// Velocities that do not add up to the change of the positions: zero, reversed, or in another unit.
class VelocityGuard {
public:
  // For each cycle. It keeps a sample now and then.
  Finding judge(const State & state, double seconds) {
    if (seconds > STALL) count_ = 0;  // nothing says what the velocities were meanwhile
    if (count_ == 0) {
      summed_.fill(0);
      last_ = state;
      now_ = 0;
    }
    for (int i = 0; i < MPC_STATES; i++) {
      if (STATES[i].rate != NONE) {
        summed_[i] += seconds * (state[STATES[i].rate] + last_[STATES[i].rate]) / 2;
      }
    }
    last_ = state;
    now_ += seconds;
    if (count_ > 0 && now_ - samples_[0].time < SPACING) return {};
    std::copy_backward(samples_.begin(), samples_.end() - 1, samples_.end());
    samples_[0] = {now_, state, summed_};
    count_ = std::min(count_ + 1, MOST);
    while (now_ - samples_[count_ - 1].time > WINDOW) count_--;
    int wrong = NONE;
    for (int i = 0; i < MPC_STATES && count_ >= 3 && wrong == NONE; i++) {
      if (STATES[i].rate != NONE && is_wrong(i)) wrong = STATES[i].rate;
    }
    // One wild sample is no fault. It shows once as the newest, and once as the oldest.
    const bool was_wrong = std::exchange(was_wrong_, wrong != NONE);
    return was_wrong && was_wrong_ ? Finding{Stop::wrong_velocities, Sign::none, wrong} : Finding{};
  }

private:
  static constexpr double WINDOW = 0.25, SPACING = 0.0095;  // seconds
  // By which a driver's filter may hold its velocities back.
  static constexpr double DRIVERS_LAG = 0.03;
  static constexpr double STALL = std::max(0.02, 3 * MPC_SAMPLE_TIME);
  static constexpr int MOST = 28;  // samples at that spacing, to span the window
  struct Sample {
    double time;
    State state, summed;
  };

  [[nodiscard]] bool is_wrong(int i) const {
    const Sample &newest = samples_[0], &oldest = samples_[count_ - 1];
    const double moved = newest.state[i] - oldest.state[i],
                 claimed = newest.summed[i] - oldest.summed[i];
    double least_reported = oldest.state[STATES[i].rate], most_reported = least_reported;
    double least_found = UNLIMITED, most_found = -UNLIMITED, roughness = 0, later = UNKNOWN;
    for (int k = 0; k + 1 < count_; k++) {
      const double reported = samples_[k].state[STATES[i].rate];
      const double found = (samples_[k].state[i] - samples_[k + 1].state[i]) /
                           (samples_[k].time - samples_[k + 1].time);
      least_reported = std::min(least_reported, reported);
      most_reported = std::max(most_reported, reported);
      least_found = std::min(least_found, found);
      most_found = std::max(most_found, found);
      roughness += k > 0 ? std::abs(found - later) / (count_ - 2) : 0;
      later = found;
    }
    const double interval = newest.time - samples_[1].time;
    const double lag = std::max(DRIVERS_LAG, interval) *
                       std::min(most_reported - least_reported, most_found - least_found);
    const double half_the_way = std::max(std::abs(moved), std::abs(claimed)) / 2;
    return std::abs(moved - claimed) >
           STATES[i].velocity_tolerance + lag + 3 * interval * roughness + half_the_way;
  }

  std::array<Sample, MOST> samples_{};  // the newest first
  State last_{}, summed_{};
  double now_ = 0;
  int count_ = 0;
  bool was_wrong_ = false;
};

struct Guards {
  FollowingGuard following;
  StandstillGuard standstill;
  SpeedGuard speeds;
  VelocityGuard velocities;
};

}  // namespace pcmpc
