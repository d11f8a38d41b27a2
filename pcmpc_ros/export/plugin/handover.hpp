// Tells a fallback joint_trajectory_controller which efforts bear the arm, or it would sag.
#pragma once

#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <string>
#include <trajectory_msgs/msg/joint_trajectory.hpp>
#include <vector>

#include "types.hpp"

namespace pcmpc {

class Handover {
public:
  // With no topic it does nothing.
  Handover(rclcpp_lifecycle::LifecycleNode & node, const std::string & topic,
           const std::vector<std::string> & commands) {
    if (!topic.empty()) publisher_ = rclcpp::create_publisher<Trajectory>(node, topic, 1);
    for (const std::string & name : commands) {
      stay_.joint_names.push_back(name.substr(0, name.rfind('/')));
    }
    stay_.points.resize(1);
    stay_.points[0].velocities.assign(commands.size(), 0);
    stay_.points[0].time_from_start.nanosec = AT_ONCE;
  }

  // Each millisecond. `efforts` is null unless the loop has just stopped.
  void serve(const Input * efforts) {
    if (efforts) {
      stay_.points[0].effort.assign(efforts->begin(), efforts->end());
      left_ = REPEATS;
    }
    if (left_ > 0 && publisher_) {
      left_--;
      publisher_->publish(stay_);
    }
  }

private:
  using Trajectory = trajectory_msgs::msg::JointTrajectory;
  static constexpr int REPEATS = 100;           // it drops what comes before it is active
  static constexpr unsigned AT_ONCE = 1000000;  // nanoseconds

  rclcpp::Publisher<Trajectory>::SharedPtr publisher_;
  Trajectory stay_;
  int left_ = 0;
};

}  // namespace pcmpc
