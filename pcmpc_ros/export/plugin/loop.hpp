// From a state to a command, with no ROS. Only the constructor allocates, and nothing waits.
//
//   starting   the machine is held while another thread solves from cold
//   running    each cycle predicts and corrects
//   braking    after a fault, an arm is brought to rest under feedback
//   stopped    update() fails, so that a fallback controller takes over
#pragma once

#include <chrono>

#include "arm.hpp"
#include "goals.hpp"
#include "guards.hpp"
#include "pacer.hpp"
#include "record.hpp"
#include "senses.hpp"

namespace pcmpc {

class Loop {
public:
  Mailbox<Values> tunings;
  Mailbox<References> setpoints;
  Mailbox<Input> weights;  // the efforts that bore an arm when it stopped, for whoever holds it next
  Mailbox<State> sightings;  // where it is, to check new values against
  Record record;
  std::atomic<std::size_t> wild_readings{0};  // that were passed over

  Loop(double period, int max_corrections)
  : cycles_a_sample_(std::max(1, static_cast<int>(std::ceil(MPC_SAMPLE_TIME / period - 1e-6)))) {
    for (mpc_controller & each : solvers_) {
      mpc_init(&each);
      mpc_limit_corrections(&each, max_corrections, MPC_MAX_COLD_CORRECTIONS);
    }
    mpc_init(&model_);
    mpc_read_values(&model_, stated_[0].data());
  }

  // A rate limit counts from step to step, so such a model makes one step in a sample time.
  [[nodiscard]] int cycles_a_step() const { return HAS_RATES ? cycles_a_sample_ : 1; }
  [[nodiscard]] int most_failures() const { return MAX_FAILURES * cycles_a_sample_ / cycles_a_step(); }

  // Why it last stopped. Any thread may ask, and gets each finding once.
  Finding news() { return news_.exchange({}); }

  void activate() {
    if (std::exchange(was_blind_, false)) stop_ = Stop::bad_state;
    mode_ = Mode::starting, cycles_ = renewed_at_ = failures_ = 0;
    is_job_stale_ = job_.load() != Job::none, is_first_job_ = true;
    setpoints.take();
    senses_ = {}, pacer_ = {}, guards_ = {};
    limits_.restart();
  }

  // `references` is null unless another controller gives them. Returns whether control goes on.
  bool update(std::int64_t now, const State & measured, const References * references, Input & command) {
    began_ = Clock::now();
    const double seconds = cycles_ == 0 ? 0 : std::max(static_cast<double>(now - tick_.time) / NANOSECONDS, 0.0);
    if (mode_ == Mode::stopped) return false;
    // The manager restarts a controller to chain or unchain it, and that must not end a stop.
    const bool is_restart = std::abs(now - std::exchange(updated_at_, now)) < RESTART_NANOSECONDS;
    if (cycles_ == 0 && !is_restart) stop_ = Stop::none;
    if (!are_finite(measured)) return go_on_blind(now, seconds, command);
    take_in(now, measured, seconds);
    if (const Finding leap = senses_.judge(); leap && mode_ != Mode::braking) {
      if (senses_.was_blank()) senses_ = {}, take_in(now, measured, seconds);  // then the new reading is the true one
      give_up(leap);
    }
    if (cycles_ == 0 && stop_ != Stop::none) give_up({stop_});
    if (std::exchange(was_blind_, false)) give_up({Stop::bad_state});
    waited_ += seconds;
    if (mode_ != Mode::braking) {
      follow(references);
      if (const Finding finding = judge(seconds, references != nullptr)) give_up(finding);
    }
    if (mode_ == Mode::running && references) pacer_.pace(*references, tick_.state, seconds, values_);
    if (mode_ == Mode::starting) start();
    if (mode_ == Mode::running && cycles_ % cycles_a_step() == 0) solve();
    cycles_++;
    if (mode_ == Mode::braking && (!CAN_BRAKE || has_done_braking(seconds))) return stop(now, stop_, command);
    if (mode_ != Mode::running) tick_.input = holding();
    if (mode_ == Mode::braking) tick_.stop = stop_, record.add(tick_, values_);
    command = tick_.input;
    return true;
  }

  // Returns whether it has a last command to leave with the machine.
  bool deactivate(Input & command) {
    if (mode_ == Mode::stopped || cycles_ == 0) return false;
    stop(tick_.time + 1, Stop::deactivated, command);
    return true;
  }

  // The steps that take long: from cold, or with a new factorisation. Another thread calls this often.
  void serve() {
    if (job_.load() != Job::asked) return;
    if (aside_.is_first) mpc_reset(spare_);
    step(*spare_, aside_.tick, aside_.values, Clock::now());
    job_.store(Job::done);
  }

private:
  using Clock = std::chrono::steady_clock;
  enum class Mode : std::uint8_t { starting, running, braking, stopped };
  enum class Job : std::uint8_t { none, asked, done };  // while it is asked, the spare solver is serve()'s

  static constexpr bool CAN_BRAKE = IS_ARM && !HAS_SAFE_INPUT;
  // In radians and seconds.
  static constexpr double LONGEST_START = 10, LONGEST_BRAKING = 1.5, LONGEST_BLINDNESS = 0.03;
  static constexpr std::int64_t RESTART_NANOSECONDS = 100000000;
  static constexpr double RUNAWAY = 0.5, RUNAWAY_RATIO = 1.25;  // a speed over the least so far, and times it
  static constexpr double AT_REST = 0.02, SMOOTHING = 0.03;  // a speed, and the time over which it is taken

  void take_in(std::int64_t now, const State & measured, double seconds) {
    Tick tick;
    tick.time = now, tick.measured = tick.state = measured, tick.input = tick_.input;
    for (int i = 0; i < MPC_STATES; i++) {
      if (STATES[i].is_angle && cycles_ > 0) tick.state[i] += nearest_turn(measured[i], tick_.state[i]);
    }
    if (IS_ARM) tick.measured = tick.state = senses_.believed(tick.state, seconds);  // so that a replay sees the same
    if (senses_.is_in_doubt() && mode_ != Mode::braking) wild_readings++;
    tick_ = tick;
    sightings.post(tick.state);
    const Values * tuned = tunings.take();
    if (tuned) stated_ = *tuned, limits_.restart();
    for (int row = 0; row < MPC_PARAMETERS && (tuned || cycles_ == 0); row++) {
      if (is_tunable(row)) values_[row] = stated_[row];
    }
    if (cycles_ == 0) goals_.stay_at(resting(tick_.state, values_), stated_), waited_ = 0;
  }

  // A fallback controller holds the arm where it first reads it, so it must not start on this state.
  bool go_on_blind(std::int64_t now, double seconds, Input & command) {
    if (!std::exchange(was_blind_, true)) tell({Stop::bad_state});
    if (!CAN_BRAKE || cycles_ == 0 || seconds > LONGEST_BLINDNESS) return stop(now, Stop::bad_state, command);
    command = last_command(now, Stop::bad_state);
    return true;
  }

  void follow(const References * references) {
    const References * setpoint = setpoints.take();
    if (references || setpoint) goals_.take(references ? *references : *setpoint, tick_.state, references != nullptr, model_);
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
    if (const Finding finding = guards_.following.judge(tick_.state, values_, is_moving)) return finding;
    if (mode_ == Mode::running) {  // before that, the last efforts are not known
      if (const Finding finding = guards_.standstill.judge(tick_.state, values_, tick_.input, seconds)) return finding;
    }
    return cycles_ % cycles_a_sample_ == 0 ? guards_.speeds.judge(tick_.state, stated_) : Finding{};
  }

  void start() {
    if (job_.load() == Job::done) {
      job_.store(Job::none);
      if (!std::exchange(is_job_stale_, false)) take_cold_solve();
    }
    if (mode_ == Mode::starting && waited_ > LONGEST_START) give_up({Stop::solver_failures});
    if (mode_ != Mode::starting || job_.load() != Job::none) return;
    aside_.tick = tick_, aside_.tick.input = holding(), aside_.values = values_;
    aside_.is_first = std::exchange(is_first_job_, false);
    job_.store(Job::asked);
  }

  void take_cold_solve() {
    if (aside_.is_first) record.restart();
    aside_.tick.input.fill(UNKNOWN);  // it was never sent
    record.add(aside_.tick, aside_.values);
    if (aside_.tick.status <= MPC_RELAXED) std::swap(solver_, spare_), mode_ = Mode::running;
    else if (++failures_ >= most_failures()) give_up({Stop::solver_failures});
  }

  static void step(mpc_controller & solver, Tick & tick, const Values & values, Clock::time_point began) {
    mpc_impose(&solver, values[0].data());
    tick.status = mpc_step_after(&solver, tick.state.data(), tick.input.data(), tick.input.data());
    tick.residual = mpc_residual(&solver);
    tick.corrections = mpc_corrections(&solver), tick.factorizations = mpc_factorizations(&solver);
    tick.solve_time = std::chrono::duration<double>(Clock::now() - began).count();
  }

  // A new factorisation takes several times as long as a step. So in each sample time a copy of the
  // solver makes one in the other thread, and takes over if it is back before the next.
  void renew_aside() {
    if (job_.load() == Job::done) {
      const bool is_recent = cycles_ - renewed_at_ <= cycles_a_sample_;
      if (is_recent && aside_.tick.status == MPC_CONVERGED) std::swap(solver_, spare_);
      job_.store(Job::none);
    }
    mpc_defer_renewal(solver_);
    if (cycles_ - renewed_at_ < cycles_a_sample_ || failures_ > 0 || job_.load() != Job::none) return;
    *spare_ = *solver_, renewed_at_ = cycles_;
    mpc_ask_renewal(spare_);
    aside_.tick = tick_, aside_.values = values_, aside_.is_first = false;
    job_.store(Job::asked);
  }

  void solve() {
    if (cycles_a_step() < cycles_a_sample_) renew_aside();
    step(*solver_, tick_, values_, began_);
    failures_ = tick_.status <= MPC_RELAXED ? 0 : failures_ + 1;
    if (failures_ >= most_failures()) return give_up({Stop::solver_failures});
    record.add(tick_, values_);
    if (cycles_ % cycles_a_sample_ == 0) record.add_plan(tick_.time, *solver_);
    // With no plan left, the next step would be a cold one. Nothing could then follow a reference.
    if (mpc_plan(solver_, nullptr, nullptr) != MPC_OK) give_up({Stop::solver_failures});
  }

  void tell(Finding finding) { news_.store(finding); }

  void give_up(Finding finding) {
    if (finding.stop != Stop::bad_state && finding.stop != stop_) tell(finding);
    if (mode_ == Mode::braking) return;
    mode_ = Mode::braking, stop_ = finding.stop, waited_ = 0, speed_ = least_speed_ = UNLIMITED;
    goals_.stay_at(resting(tick_.state, values_), stated_);
    goals_.preview(values_);
  }

  // With wrong velocities there is nothing to brake by. If it gains speed, a fallback can only do better.
  // But that would hold a false reading, and leap once the true one is back, so it waits for that.
  bool has_done_braking(double seconds) {
    double fastest = 0;
    for (int j = 0; j < JOINT_COUNT; j++) fastest = std::max(fastest, std::abs(tick_.state[JOINT_COUNT + j]) / JOINTS[j].radian);
    speed_ = speed_ == UNLIMITED ? std::max(fastest, 2 * AT_REST) : speed_ + std::min(seconds / SMOOTHING, 1.0) * (fastest - speed_);
    least_speed_ = std::min(least_speed_, speed_);
    const bool runs_away = speed_ > RUNAWAY_RATIO * least_speed_ + RUNAWAY;
    return (speed_ < AT_REST && !senses_.is_in_doubt()) || runs_away || waited_ > LONGEST_BRAKING || stop_ == Stop::wrong_velocities;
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
    last.time = now, last.stop = why, last.input = safe_input();
    last.measured.fill(UNKNOWN), last.state.fill(UNKNOWN);
    if (cycles_ > 0) record.add(last, values_);
    return last.input;
  }

  // Before any state, only a stated safe input is known to be safe. Otherwise the command stays.
  bool stop(std::int64_t now, Stop why, Input & command) {
    // At rest, the hold also bears what the model lacks.
    const bool was_held = std::exchange(mode_, Mode::stopped) == Mode::braking && speed_ < AT_REST;
    if (cycles_ > 0 || HAS_SAFE_INPUT) command = last_command(now, why);
    if (why != Stop::deactivated) stop_ = why;
    if (CAN_BRAKE && cycles_ > 0) weights.post(was_held ? tick_.input : command);
    return false;
  }

  std::array<mpc_controller, 2> solvers_{};
  mpc_controller *solver_ = solvers_.data(), *spare_ = &solvers_[1];
  mpc_controller model_{};      // only evaluates the model, and checks values
  Values stated_{}, values_{};  // as the user gave them, and with the goals and fitted limits
  struct { Tick tick; Values values{}; bool is_first = true; } aside_;
  std::atomic<Job> job_{Job::none};
  std::atomic<Finding> news_{};
  Tick tick_;
  Goals goals_;
  Limits limits_;
  Senses senses_;
  Pacer pacer_;
  Guards guards_;
  Clock::time_point began_;
  Mode mode_ = Mode::stopped;
  Stop stop_ = Stop::none;  // the fault, which outlives a restart
  std::int64_t cycles_ = 0, renewed_at_ = 0;  // since the activation
  std::int64_t updated_at_ = 0;
  int cycles_a_sample_, failures_ = 0;
  double waited_ = 0, speed_ = 0, least_speed_ = 0;  // seconds in this mode, and while braking the smoothed speed
  bool was_blind_ = false, is_job_stale_ = false, is_first_job_ = true;
};

}  // namespace pcmpc
