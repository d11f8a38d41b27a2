// The loop as a chainable controller of ros2_control. Only this and handover.hpp know ROS.
#include <controller_interface/version.h>

#include <controller_interface/chainable_controller_interface.hpp>
#include <pluginlib/class_list_macros.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>
#include <std_msgs/msg/string.hpp>
#include <std_msgs/msg/u_int64.hpp>
#include <thread>

#include "handover.hpp"
#include "loop.hpp"
#include "tuner.hpp"
#include "wording.hpp"

// Humble's ros2_control is 2. Jazzy's 4, Kilted's 5 and Rolling's 6 agree in all that is used here.
#define IS_HUMBLE (CONTROLLER_INTERFACE_VERSION_MAJOR < 3)

namespace PCMPC_PACKAGE {

using namespace pcmpc;
using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;
using controller_interface::return_type;
using std_msgs::msg::Float64MultiArray;
using Names = std::vector<std::string>;

class Controller : public controller_interface::ChainableControllerInterface {
public:
  ~Controller() override { end_threads(); }

  CallbackReturn on_init() override {
    Names states, commands(COMMAND_INTERFACES.begin(), COMMAND_INTERFACES.end());
    for (const StateFacts & state : STATES) states.emplace_back(state.interface);
    try {
      auto_declare<Names>("state_interfaces", states);
      auto_declare<Names>("command_interfaces", commands);
      auto_declare<int>("max_corrections", MAX_CORRECTIONS);
      auto_declare<std::string>("weight_topic", "");
      auto values = std::make_unique<Values>();
      tuner_.read(*values);
      for (int row = 0; row < MPC_PARAMETERS; row++) {
        const std::string name = PREFIX + mpc_parameter_name(row);
        if (is_tunable(row) && !get_node()->has_parameter(name)) {
          get_node()->declare_parameter(name, (*values)[row][0], any_number());
        }
      }
    } catch (const std::exception & error) {
      return refuse(error.what());
    }
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_configure(const rclcpp_lifecycle::State &) override {
    const auto node = get_node();
    release();
    states_ = node->get_parameter("state_interfaces").as_string_array();
    commands_ = node->get_parameter("command_interfaces").as_string_array();
    const auto corrections = node->get_parameter("max_corrections").as_int();
    if (states_.size() != MPC_STATES) {
      return refuse("state_interfaces needs " + std::to_string(MPC_STATES) + " names");
    }
    if (commands_.size() != MPC_INPUTS) {
      return refuse("command_interfaces needs " + std::to_string(MPC_INPUTS) + " names");
    }
    for (const std::string & name : commands_) {
      if (IS_ARM && name.substr(name.rfind('/') + 1) != "effort") {
        return refuse("its commands are efforts, not " + name);
      }
    }
    if (corrections < 0 || corrections > MPC_MAX_COLD_CORRECTIONS) {
      return refuse("max_corrections is negative, or too large");
    }
    if (get_update_rate() == 0) return refuse("it needs its own update_rate on this release");
    const double period = 1.0 / get_update_rate();
    loop_ = std::make_unique<Loop>(period, static_cast<int>(corrections));
    const auto given = node->list_parameters({"parameters"}, 0).names;
    if (const std::string why = tune(node->get_parameters(given), true); !why.empty()) {
      return refuse(why);
    }
    connect(describe(period * loop_->cycles_a_step(), static_cast<int>(corrections),
                     loop_->most_failures()));
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_cleanup(const rclcpp_lifecycle::State &) override {
    release();
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_activate(const rclcpp_lifecycle::State &) override {
    std::fill(reference_interfaces_.begin(), reference_interfaces_.end(), UNKNOWN);
    loop_->activate();
    takes_setpoints_ = !is_in_chained_mode();
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override {
    Input command{};
    takes_setpoints_ = false;
    if (loop_->deactivate(command)) write(command);
    return CallbackReturn::SUCCESS;
  }

  [[nodiscard]] InterfaceConfiguration state_interface_configuration() const override {
    return claim(states_);
  }
  [[nodiscard]] InterfaceConfiguration command_interface_configuration() const override {
    return claim(commands_);
  }

protected:
  std::vector<hardware_interface::CommandInterface> on_export_reference_interfaces() override {
    std::vector<hardware_interface::CommandInterface> exported;
    reference_interfaces_.assign(GOALS.size() * KINDS.size(), UNKNOWN);
    for (const Goal & goal : GOALS) {
      for (const char * kind : KINDS) {
        exported.emplace_back(std::string(get_node()->get_name()) + "/" + goal.joint, kind,
                              &reference_interfaces_[exported.size()]);
      }
    }
    return exported;
  }

#if IS_HUMBLE
  return_type update_reference_from_subscribers() override { return return_type::OK; }
#else
  return_type update_reference_from_subscribers(const rclcpp::Time &,
                                                const rclcpp::Duration &) override {
    return return_type::OK;
  }
#endif

  return_type update_and_write_commands(const rclcpp::Time & time,
                                        const rclcpp::Duration &) override {
    State state{};
    References references;
    Input command;
    for (std::size_t i = 0; i < state.size(); i++) state[i] = read(i);
    const double * given = reference_interfaces_.data();
    for (Reference & each : references) {
      each = {given[0], given[1], given[2]};
      given += KINDS.size();
    }
    command.fill(UNKNOWN);
    const bool goes_on = loop_->update(time.nanoseconds(), state,
                                       is_in_chained_mode() ? &references : nullptr, command);
    const bool is_written = are_finite(command) && write(command);
    return goes_on && is_written ? return_type::OK : return_type::ERROR;
  }

private:
  static constexpr std::array<const char *, 3> KINDS = {"position", "velocity", "acceleration"};
  static inline const std::string PREFIX = "parameters.";
  // A factorisation must be back within a sample time. The record can wait.
  static constexpr std::chrono::milliseconds SERVING_PAUSE{1}, PUBLISHING_PAUSE{5};

#if IS_HUMBLE
  double read(std::size_t i) { return state_interfaces_[i].get_value(); }
  bool write_one(std::size_t i, double value) {
    command_interfaces_[i].set_value(value);
    return true;
  }
#else
  double read(std::size_t i) { return state_interfaces_[i].get_optional().value_or(UNKNOWN); }
  bool write_one(std::size_t i, double value) { return command_interfaces_[i].set_value(value); }
#endif

  bool write(const Input & command) {
    bool is_written = true;
    for (std::size_t i = 0; i < command.size(); i++) {
      is_written = write_one(i, command[i]) && is_written;
    }
    return is_written;
  }

  static InterfaceConfiguration claim(const Names & names) {
    return {controller_interface::interface_configuration_type::INDIVIDUAL, names};
  }

  static rcl_interfaces::msg::ParameterDescriptor any_number() {
    rcl_interfaces::msg::ParameterDescriptor descriptor;
    descriptor.dynamic_typing = true;
    return descriptor;
  }

  CallbackReturn refuse(const std::string & why) {
    RCLCPP_ERROR(get_node()->get_logger(), "%s", why.c_str());
    return CallbackReturn::FAILURE;
  }

  // At the start, a value that is still the first stage's leaves a preview as it was exported.
  std::string tune(const std::vector<rclcpp::Parameter> & parameters, bool is_start) {
    Tuner::Changes changes;
    auto values = std::make_unique<Values>();
    tuner_.read(*values);
    for (const rclcpp::Parameter & each : parameters) {
      const std::string & name = each.get_name();
      const bool is_whole = each.get_type() == rclcpp::ParameterType::PARAMETER_INTEGER;
      const bool is_fixed = name == "max_corrections" || name == "state_interfaces" ||
                            name == "command_interfaces" || name == "weight_topic";
      if (is_fixed) return name + " is set only before it is configured";
      if (name.rfind(PREFIX, 0) != 0) continue;
      if (!is_whole && each.get_type() != rclcpp::ParameterType::PARAMETER_DOUBLE) {
        return name + " needs one number";
      }
      const double value = is_whole ? static_cast<double>(each.as_int()) : each.as_double();
      const int row = mpc_parameter_index(name.c_str() + PREFIX.size());
      if (!is_start || row == NONE || value != (*values)[row][0]) {
        changes.emplace_back(name.substr(PREFIX.size()), value);
      }
    }
    std::string refusal = tuner_.change(changes, loop_->sightings.take());
    tuner_.read(*values);
    if (refusal.empty() && (is_start || !changes.empty())) loop_->tunings.post(*values);
    return refusal;
  }

  void take_setpoint(const Float64MultiArray & message) {
    References setpoint;
    const bool fits = message.data.size() == setpoint.size() && are_finite(message.data);
    if (!fits || !takes_setpoints_) {
      const std::string why =
          fits ? "it is chained, or not active"
               : "it needs " + std::to_string(setpoint.size()) + " finite numbers";
      RCLCPP_WARN_THROTTLE(get_node()->get_logger(), steady_, 1000, "refused a setpoint: %s",
                           why.c_str());
      return;
    }
    for (std::size_t i = 0; i < setpoint.size(); i++) setpoint[i].position = message.data[i];
    loop_->setpoints.post(setpoint);
  }

  void connect(const std::string & description) {
    const auto node = get_node();
    const auto latched = rclcpp::QoS(1).transient_local();
    constexpr int DEPTH = 1000;  // lets a recorder fall behind for a while without loss
    // Not the lifecycle's kind, which would fall silent before the last tick is out.
    info_ = rclcpp::create_publisher<std_msgs::msg::String>(node, "~/info", latched);
    dropped_ = rclcpp::create_publisher<std_msgs::msg::UInt64>(node, "~/dropped", latched);
    ticks_ = rclcpp::create_publisher<Float64MultiArray>(node, "~/tick", DEPTH);
    plans_ = rclcpp::create_publisher<Float64MultiArray>(node, "~/prediction", DEPTH);
    info_->publish(std_msgs::msg::String().set__data(description));
    dropped_->publish(std_msgs::msg::UInt64());
    setpoints_ = node->create_subscription<Float64MultiArray>(
        "~/reference", rclcpp::QoS(1).best_effort(),
        [this](const Float64MultiArray & message) { take_setpoint(message); });
    tuning_ = node->add_on_set_parameters_callback(
        [this](const std::vector<rclcpp::Parameter> & parameters) {
          const std::string refusal = tune(parameters, false);
          return rcl_interfaces::msg::SetParametersResult()
              .set__successful(refusal.empty())
              .set__reason(refusal);
        });
    handover_ = std::make_unique<Handover>(*node, node->get_parameter("weight_topic").as_string(),
                                           commands_);
    is_running_ = true;
    reported_drops_ = reported_wild_ = 0;
    threads_.emplace_back([this] { repeat(&Controller::serve, SERVING_PAUSE); });
    threads_.emplace_back([this] { repeat(&Controller::publish, PUBLISHING_PAUSE); });
  }

  // They look for work, since to wake them would take a lock.
  void repeat(void (Controller::*work)(), std::chrono::milliseconds pause) {
    while (is_running_ && rclcpp::ok()) {
      std::this_thread::sleep_for(pause);
      try {
        (this->*work)();
      } catch (const std::exception & error) {  // as when ROS shuts down meanwhile
        if (rclcpp::ok()) {
          RCLCPP_ERROR_THROTTLE(get_node()->get_logger(), steady_, 1000, "%s", error.what());
        }
      }
    }
  }

  void serve() {
    loop_->serve();
    handover_->serve(loop_->weights.take());
  }

  void publish() {
    Record & record = loop_->record;
    Float64MultiArray message;
    if (const Finding finding = loop_->news()) {
      RCLCPP_ERROR(get_node()->get_logger(), "safe stop: %s", explain(finding).c_str());
    }
    if (const std::size_t wild = loop_->wild_readings;
        wild != std::exchange(reported_wild_, wild)) {
      RCLCPP_WARN_THROTTLE(get_node()->get_logger(), steady_, 5000,
                           "%zu wild readings were passed over so far. Check the driver", wild);
    }
    record.wants_ticks = ticks_->get_subscription_count() > 0;
    record.wants_plans = plans_->get_subscription_count() > 0;
    while (record.ticks.pop(message.data)) ticks_->publish(message);
    while (record.plans.pop(message.data)) plans_->publish(message);
    if (const std::size_t drops = record.ticks.dropped() + record.plans.dropped();
        drops != reported_drops_) {
      reported_drops_ = drops;
      dropped_->publish(std_msgs::msg::UInt64().set__data(drops));
      RCLCPP_WARN_THROTTLE(get_node()->get_logger(), steady_, 5000,
                           "%zu ticks and plans could not be published in time", drops);
    }
  }

  void end_threads() {
    is_running_ = false;
    for (std::thread & each : threads_) each.join();
    threads_.clear();
  }

  void release() {
    end_threads();
    tuning_.reset();
    setpoints_.reset();
    handover_.reset();
    info_.reset();
    dropped_.reset();
    ticks_.reset();
    plans_.reset();
  }

  std::unique_ptr<Loop> loop_;
  std::unique_ptr<Handover> handover_;
  Tuner tuner_;
  Names states_, commands_;
  std::vector<std::thread> threads_;
  std::atomic<bool> is_running_{false}, takes_setpoints_{false};
  std::size_t reported_drops_ = 0, reported_wild_ = 0;
  rclcpp::Clock steady_{RCL_STEADY_TIME};
  rclcpp::Publisher<std_msgs::msg::String>::SharedPtr info_;
  rclcpp::Publisher<std_msgs::msg::UInt64>::SharedPtr dropped_;
  rclcpp::Publisher<Float64MultiArray>::SharedPtr ticks_, plans_;
  rclcpp::Subscription<Float64MultiArray>::SharedPtr setpoints_;
  rclcpp::node_interfaces::OnSetParametersCallbackHandle::SharedPtr tuning_;
};

}  // namespace PCMPC_PACKAGE

// One more expansion, so that the class is registered under the package's name and not the macro's.
#define EXPORT(name) \
  PLUGINLIB_EXPORT_CLASS(name, controller_interface::ChainableControllerInterface)
EXPORT(PCMPC_PACKAGE::Controller)
