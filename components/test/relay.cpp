// Plays the driver in the tests: publishes each cloud of `recorded` on `points` within its
// process, and logs where the points lie, so that a copy would show.

#include <memory>
#include <utility>

#include <rclcpp/rclcpp.hpp>
#include <rclcpp_components/register_node_macro.hpp>
#include <sensor_msgs/msg/point_cloud2.hpp>

namespace fmcw_lio {

using sensor_msgs::msg::PointCloud2;

class Relay : public rclcpp::Node {
public:
  explicit Relay(const rclcpp::NodeOptions & options) : Node("relay", options) {
    output_ = create_publisher<PointCloud2>("points", 100);
    const auto relay = [this](PointCloud2::UniquePtr cloud) {
      RCLCPP_INFO(get_logger(), "sent from %p", static_cast<void *>(cloud->data.data()));
      output_->publish(std::move(cloud));
    };
    input_ = create_subscription<PointCloud2>("recorded", 100, relay);
  }

private:
  rclcpp::Publisher<PointCloud2>::SharedPtr output_;
  rclcpp::Subscription<PointCloud2>::SharedPtr input_;
};

}  // namespace fmcw_lio

RCLCPP_COMPONENTS_REGISTER_NODE(fmcw_lio::Relay)
