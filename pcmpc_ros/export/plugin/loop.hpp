// From a state to a command, with no ROS. Only the constructor allocates, and nothing waits.
//
//   starting   the machine is held while another thread solves from cold
//   running    each cycle predicts and corrects
//   braking    after a fault, an arm is brought to rest under feedback
//   stopped    update() fails, so that a fallback controller takes over
#pragma once

#include "arm.hpp"
#include "braking.hpp"
#include "goals.hpp"
#include "guards.hpp"
#include "pacer.hpp"
#include "record.hpp"
#include "senses.hpp"
#include "solvers.hpp"

namespace pcmpc {

class Loop {
public:
  Mailbox<Values> tunings;
  Mailbox<References> setpoints;
  // The efforts that bore an arm when it stopped, for whoever holds it next.
  Mailbox<Input> weights;
  Mailbox<State> sightings;  // where it is, to check new values against
  Record record;
  std::atomic<std::size_t> wild_readings{0};  // that were passed over

  Loop(double period, int max_corrections)
      : solvers_(max_corrections),
        cycles_a_sample_(
            std::max(1, static_cast<int>(std::ceil(MPC_SAMPLE_TIME / period - 1e-6)))) {
    mpc_init(&model_);
    mpc_read_values(&model_, stated_[0].data());
  }

  // A rate limit counts from step to step, so such a model makes one step in a sample time.
  [[nodiscard]] int cycles_a_step() const { return HAS_RATES ? cycles_a_sample_ : 1; }
  [[nodiscard]] int most_failures() const {
    return MAX_FAILURES * cycles_a_sample_ / cycles_a_step();
  }

  // Why it last stopped. Any thread may ask, and gets each finding once.
  Finding news() { return news_.exchange({}); }

  void activate() {
    if (std::exchange(was_blind_, false)) stop_ = Stop::bad_state;
    mode_ = Mode::starting;
    cycles_ = renewed_at_ = failures_ = 0;
    is_job_stale_ = !solvers_.is_spare_free();
    is_first_job_ = true;
    setpoints.take();
    senses_ = {};
    pacer_ = {};
    guards_ = {};
    limits_.restart();
  }

  // `references` is null unless another controller gives them. Returns whether control goes on.
  bool update(std::int64_t now, const State & measured, const References * references,
              Input & command) {
    began_ = Clock::now();
    const double seconds =
        cycles_ == 0 ? 0 : std::max(static_cast<double>(now - tick_.time) / NANOSECONDS, 0.0);
    if (mode_ == Mode::stopped) return false;
    // The manager restarts a controller to chain or unchain it, and that must not end a stop.
    const bool is_restart = std::abs(now - std::exchange(updated_at_, now)) < RESTART_NANOSECONDS;
    if (cycles_ == 0 && !is_restart) stop_ = Stop::none;
    if (!are_finite(measured)) return go_on_blind(now, seconds, command);
    take_in(now, measured, seconds);
    if (const Finding finding = senses_.judge(); finding && mode_ != Mode::braking) {
      // Then the new reading is the true one.
      if (finding.sign == Sign::leap && senses_.was_blank()) {
        senses_ = {};
        take_in(now, measured, seconds);
      }
      give_up(finding);
    }
    if (cycles_ == 0 && stop_ != Stop::none) give_up({stop_});
    if (std::exchange(was_blind_, false)) give_up({Stop::bad_state});
    waited_ += seconds;
    if (mode_ != Mode::braking) {
      follow(references);
      if (const Finding finding = judge(seconds, references != nullptr)) give_up(finding);
    }
    if (mode_ == Mode::running && references) {
      pacer_.pace(*references, tick_.state, seconds, values_);
    }
    if (mode_ == Mode::starting) start();
    if (mode_ == Mode::running && cycles_ % cycles_a_step() == 0) solve(seconds);
    cycles_++;
    if (mode_ == Mode::braking) {
      braking_.watch(tick_.state, seconds);
      if (!CAN_BRAKE || braking_.is_done(senses_.is_in_doubt())) return stop(now, stop_, command);
    }
    if (mode_ != Mode::running) tick_.input = holding();
    if (mode_ == Mode::braking) {
      tick_.stop = stop_;
      record.add(tick_, values_);
    }
    command = tick_.input;
    return true;
  }

  // Returns whether it has a last command to leave with the machine.
  bool deactivate(Input & command) {
    if (mode_ == Mode::stopped || cycles_ == 0) return false;
    stop(tick_.time + 1, Stop::deactivated, command);
    return true;
  }

  // The steps that take long: from cold, or with a new factorisation.
  // Another thread calls this often.
  void serve() { solvers_.serve(); }

private:
  enum class Mode : std::uint8_t { starting, running, braking, stopped };

  static constexpr bool CAN_BRAKE = IS_ARM && !HAS_SAFE_INPUT;
  static constexpr double LONGEST_START = 10, LONGEST_BLINDNESS = 0.03;  // seconds
  // An activation so soon ends no stop.
  static constexpr std::int64_t RESTART_NANOSECONDS = 100000000;

  void take_in(std::int64_t now, const State & measured, double seconds) {
    Tick tick;
    tick.time = now;
    tick.measured = tick.state = measured;
    tick.input = tick_.input;
    for (int i = 0; i < MPC_STATES; i++) {
      if (STATES[i].is_angle && cycles_ > 0) {
        tick.state[i] += nearest_turn(measured[i], tick_.state[i]);
      }
    }
    const bool was_frozen = senses_.is_frozen(), was_lost = senses_.has_lost_track();
    if (IS_ARM) {
      tick.state = senses_.believed(tick.state, seconds);
      if (was_frozen && senses_.is_frozen()) tick.state = reckoned(tick_.state, values_, seconds);
      tick.measured = tick.state;  // so that a replay sees the same
    }
    tick_ = tick;
    if (senses_.is_in_doubt() && mode_ != Mode::braking) wild_readings++;
    if (was_lost && !senses_.has_lost_track()) {
      stay_here();
      braking_.forget_speeds();
    }
    sightings.post(tick.state);
    const Values * tuned = tunings.take();
    if (tuned) {
      stated_ = *tuned;
      limits_.restart();
    }
    for (int row = 0; row < MPC_PARAMETERS && (tuned || cycles_ == 0); row++) {
      if (is_tunable(row)) values_[row] = stated_[row];
    }
    if (cycles_ == 0) {
      goals_.stay_at(resting(tick_.state, values_), stated_);
      waited_ = 0;
    }
  }

  // A fallback controller holds the arm where it first reads it,
  // so it must not start on this state.
  bool go_on_blind(std::int64_t now, double seconds, Input & command) {
    if (!std::exchange(was_blind_, true)) tell({Stop::bad_state});
    if (!CAN_BRAKE || cycles_ == 0 || seconds > LONGEST_BLINDNESS) {
      return stop(now, Stop::bad_state, command);
    }
    command = last_command(now, Stop::bad_state);
    return true;
  }

  void follow(const References * references) {
    const References * setpoint = setpoints.take();
    if (references || setpoint) {
      goals_.take(references ? *references : *setpoint, tick_.state, references != nullptr, model_);
    }
    if (mode_ == Mode::starting && cycles_ > 0) return;  // a spring would lunge for a far goal
    if (mode_ == Mode::starting) {
      Goals here;
      here.stay_at(resting(tick_.state, values_), stated_);
      here.preview(values_);
    } else {
      goals_.preview(values_);
    }
    limits_.fit(tick_.state, stated_, values_);
  }

  Finding judge(double seconds, bool is_moving) {
    if (const Finding finding = guards_.velocities.judge(tick_.state, seconds)) return finding;
    if (const Finding finding = guards_.following.judge(tick_.state, values_, is_moving)) {
      return finding;
    }
    if (mode_ == Mode::running) {  // before that, the last efforts are not known
      if (const Finding finding =
              guards_.standstill.judge(tick_.state, values_, tick_.input, seconds)) {
        return finding;
      }
    }
    return cycles_ % cycles_a_sample_ == 0 ? guards_.speeds.judge(tick_.state, stated_) : Finding{};
  }

  void start() {
    Solvers::Job * job = solvers_.finished();
    if (job && !std::exchange(is_job_stale_, false)) take_cold_solve(*job);
    if (mode_ == Mode::starting && waited_ > LONGEST_START) give_up({Stop::solver_failures});
    if (mode_ != Mode::starting || !solvers_.is_spare_free()) return;
    tick_.input = holding();
    solvers_.ask(tick_, values_, std::exchange(is_first_job_, false));
  }

  void take_cold_solve(Solvers::Job & job) {
    if (job.is_first) record.restart();
    job.tick.input.fill(UNKNOWN);  // it was never sent
    record.add(job.tick, job.values);
    if (job.tick.status <= MPC_RELAXED) {
      solvers_.take_over();
      mode_ = Mode::running;
    } else if (++failures_ >= most_failures()) {
      give_up({Stop::solver_failures});
    }
  }

  // A new factorisation takes several times as long as a step. So in each sample time a copy of the
  // solver makes one in the other thread, and takes over if it is back before the next.
  void renew_aside() {
    const Solvers::Job * job = solvers_.finished();
    const std::int64_t age = cycles_ - renewed_at_;
    if (job && age <= cycles_a_sample_ && job->tick.status == MPC_CONVERGED) solvers_.take_over();
    mpc_defer_renewal(&solvers_.own());
    if (age < cycles_a_sample_ || failures_ > 0 || !solvers_.is_spare_free()) return;
    renewed_at_ = cycles_;
    solvers_.ask_renewal(tick_, values_);
  }

  void solve(double seconds) {
    if (cycles_a_step() < cycles_a_sample_) renew_aside();
    solvers_.step_in_cycle(tick_, values_, began_);
    // A step that fails may take many periods, and then counts for them.
    const double periods = failures_ > 0 ? std::min(seconds / MPC_SAMPLE_TIME, 1.0) *
                                               cycles_a_sample_ / cycles_a_step()
                                         : 1;
    failures_ =
        tick_.status <= MPC_RELAXED ? 0 : failures_ + std::max(static_cast<int>(periods), 1);
    if (failures_ >= most_failures()) return give_up({Stop::solver_failures});
    record.add(tick_, values_);
    if (cycles_ % cycles_a_sample_ == 0) record.add_plan(tick_.time, solvers_.own());
    // With no plan left, the next step would be a cold one. Nothing could then follow a reference.
    if (mpc_plan(&solvers_.own(), nullptr, nullptr) != MPC_OK) give_up({Stop::solver_failures});
  }

  void tell(Finding finding) { news_.store(finding); }

  void give_up(Finding finding) {
    const bool is_told =
        finding.stop == stop_ || (finding.stop == Stop::bad_state && finding.sign == Sign::none);
    if (!is_told) tell(finding);
    if (mode_ == Mode::braking) return;
    if (IS_ARM && finding.stop == Stop::wrong_velocities) {
      tick_.measured = tick_.state = senses_.distrust_velocities();
    }
    mode_ = Mode::braking;
    stop_ = finding.stop;
    braking_ = {};
    stay_here();
  }

  void stay_here() {
    goals_.stay_at(resting(tick_.state, values_), stated_);
    goals_.preview(values_);
  }

  // Under feedback, where there is any.
  Input holding() {
    mpc_impose(&model_, values_[0].data());
    Input command = IS_ARM ? hold(model_, tick_.state, values_) : safe_input();
    if (!are_finite(command)) command = safe_input();
    mpc_confine(&model_, command.data());
    return command;
  }

  Input safe_input() {
    Input command = SAFE_INPUT;
    if (!HAS_SAFE_INPUT) mpc_at_rest(&model_, tick_.state.data(), command.data(), nullptr);
    mpc_confine(&model_, command.data());
    return command;
  }

  // With no feedback.
  Input last_command(std::int64_t now, Stop why) {
    mpc_impose(&model_, (cycles_ > 0 ? values_ : stated_)[0].data());
    Tick last;
    last.time = now;
    last.stop = why;
    last.input = safe_input();
    last.measured.fill(UNKNOWN);
    last.state.fill(UNKNOWN);
    if (cycles_ > 0) record.add(last, values_);
    return last.input;
  }

  // Before any state, only a stated safe input is known to be safe. Otherwise the command stays.
  bool stop(std::int64_t now, Stop why, Input & command) {
    // At rest, the hold also bears what the model lacks.
    const bool was_held =
        std::exchange(mode_, Mode::stopped) == Mode::braking && braking_.is_at_rest();
    if (cycles_ > 0 || HAS_SAFE_INPUT) command = last_command(now, why);
    if (why != Stop::deactivated) stop_ = why;
    if (CAN_BRAKE && cycles_ > 0) weights.post(was_held ? tick_.input : command);
    return false;
  }

  Solvers solvers_;
  mpc_controller model_{};      // only evaluates the model, and checks values
  Values stated_{}, values_{};  // as the user gave them, and with the goals and fitted limits
  std::atomic<Finding> news_{};
  Tick tick_;
  Goals goals_;
  Limits limits_;
  Senses senses_;
  Pacer pacer_;
  Guards guards_;
  Braking braking_;
  Clock::time_point began_;
  Mode mode_ = Mode::stopped;
  Stop stop_ = Stop::none;                    // the fault, which outlives a restart
  std::int64_t cycles_ = 0, renewed_at_ = 0;  // since the activation
  std::int64_t updated_at_ = 0;
  int cycles_a_sample_, failures_ = 0;
  double waited_ = 0;  // seconds since the activation
  bool was_blind_ = false, is_job_stale_ = false, is_first_job_ = true;
};

}  // namespace pcmpc
