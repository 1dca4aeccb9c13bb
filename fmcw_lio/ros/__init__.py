"""The ROS 2 node and the player: messages in and out, and nothing else."""
