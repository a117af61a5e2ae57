"""A ROS 2 node on Fast DDS. It prints what it hears under a body's topics, and the graph, as lines of JSON."""

import json
import sys
from contextlib import suppress

import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return {name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()}
    return value.tolist() if hasattr(value, "tolist") else value


def say(kind, value):
    print(json.dumps([kind, value]), flush=True)


def graph():
    found = {}
    for topic, _ in node.get_topic_names_and_types():
        for each in node.get_publishers_info_by_topic(topic):
            found[topic] = [each.topic_type, str(each.topic_type_hash)]
    say("graph", found)


rclpy.init()
node = rclpy.create_node("listener", enable_rosout=False, start_parameter_services=False)
say("middleware", rclpy.get_rmw_implementation_identifier())
node.create_subscription(PoseStamped, f"{sys.argv[1]}/pose", lambda pose: say("pose", plain(pose)), 10)
node.create_subscription(Odometry, f"{sys.argv[1]}/odom", lambda it: say("odom", plain(it)), qos_profile_sensor_data)
node.create_timer(0.1, graph)
with suppress(ExternalShutdownException):
    rclpy.spin(node)
