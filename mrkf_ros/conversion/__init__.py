"""From the config of robot_localization to ours."""
