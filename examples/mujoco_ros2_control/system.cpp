// Hardware for ros2_control that is a MuJoCo simulation. Its joints take efforts, and are on their
// brakes for as long as they have no command.
//
// Its parameters, in the URDF's <hardware> tag:
//   model          a URDF or MJCF file with the same joints
//   start          their positions, with spaces between
//   rotor_inertia  on each joint, to make it differ from a controller's model
//   blind_after    cycles under command, after which one cycle's states are NaN
#include <mujoco/mujoco.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <hardware_interface/system_interface.hpp>
#include <memory>
#include <pluginlib/class_list_macros.hpp>
#include <sstream>

namespace mujoco_example {

using hardware_interface::CallbackReturn;
using hardware_interface::return_type;

class System : public hardware_interface::SystemInterface {
public:
  CallbackReturn on_configure(const rclcpp_lifecycle::State &) override {
    std::array<char, 500> error{};
    model_.reset(mj_loadXML(parameter("model", "").c_str(), nullptr, error.data(), error.size()));
    if (!model_) return refuse(error.data());
    model_->opt.integrator = mjINT_IMPLICITFAST;
    model_->opt.disableflags |= mjDSBL_CONTACT;
    data_.reset(mj_makeData(model_.get()));
    blind_after_ = std::stol(parameter("blind_after", "-1"));
    std::istringstream start(parameter("start", ""));
    joints_.clear();
    for (const auto & each : info_.joints) {
      const int id = mj_name2id(model_.get(), mjOBJ_JOINT, each.name.c_str());
      if (id < 0) return refuse("the model has no joint " + each.name);
      const int place = model_->jnt_qposadr[id], freedom = model_->jnt_dofadr[id];
      joints_.push_back({each.name + "/position", each.name + "/velocity", each.name + "/effort",
                         place, freedom});
      if (!each.command_interfaces.empty()) driven_.push_back(joints_.back());
      start >> data_->qpos[place];
      model_->dof_armature[freedom] += std::stod(parameter("rotor_inertia", "0"));
    }
    return CallbackReturn::SUCCESS;
  }

  // As a real machine does, it moves on under its last efforts while this process stalls.
  return_type read(const rclcpp::Time &, const rclcpp::Duration & period) override {
    const double seconds = std::clamp(period.seconds(), 0.0, LONGEST_CYCLE);
    const int steps = is_commanded_ ? static_cast<int>(std::ceil(seconds / LONGEST_STEP)) : 0;
    model_->opt.timestep = seconds / std::max(steps, 1);
    for (int i = 0; i < steps; i++) mj_step(model_.get(), data_.get());
    const bool is_blind = is_commanded_ && cycles_++ == blind_after_;
    for (const Joint & joint : joints_) {
      set_state(joint.position, is_blind ? NAN : data_->qpos[joint.place]);
      set_state(joint.velocity, is_blind ? NAN : data_->qvel[joint.freedom]);
    }
    return return_type::OK;
  }

  return_type write(const rclcpp::Time &, const rclcpp::Duration &) override {
    is_commanded_ = true;
    for (const Joint & joint : driven_) {
      data_->qfrc_applied[joint.freedom] = get_command(joint.effort);
      is_commanded_ = is_commanded_ && std::isfinite(data_->qfrc_applied[joint.freedom]);
    }
    if (!is_commanded_) mju_zero(data_->qvel, static_cast<int>(model_->nv));
    return return_type::OK;
  }

private:
  static constexpr double LONGEST_STEP = 1e-3, LONGEST_CYCLE = 0.25;  // seconds
  struct Joint {
    std::string position, velocity, effort;
    int place, freedom;
  };

  [[nodiscard]] std::string parameter(const std::string & name,
                                      const std::string & otherwise) const {
    const auto found = info_.hardware_parameters.find(name);
    return found == info_.hardware_parameters.end() ? otherwise : found->second;
  }

  CallbackReturn refuse(const std::string & why) {
    RCLCPP_FATAL(get_logger(), "%s", why.c_str());
    return CallbackReturn::ERROR;
  }

  std::unique_ptr<mjModel, decltype(&mj_deleteModel)> model_{nullptr, mj_deleteModel};
  std::unique_ptr<mjData, decltype(&mj_deleteData)> data_{nullptr, mj_deleteData};
  std::vector<Joint> joints_, driven_;
  long cycles_ = 0, blind_after_ = -1;
  bool is_commanded_ = false;
};

}  // namespace mujoco_example

PLUGINLIB_EXPORT_CLASS(mujoco_example::System, hardware_interface::SystemInterface)
