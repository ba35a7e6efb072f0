"""The fields of sensor types that rosbags does not know, for bags that store no definitions.

They are the interfaces of gps_msgs (swri-robotics/gps_umd) and ackermann_msgs (ros-drivers).
"""

from typing import Any


def _fields(kind: str, names: str) -> list[str]:
    return [f"{kind} {name}" for name in names.split()]


_HEADER = "std_msgs/Header header"
_DEFINITIONS = {
    "gps_msgs/msg/GPSStatus": [
        _HEADER,
        "uint16 satellites_used",
        "int32[] satellite_used_prn",
        "uint16 satellites_visible",
        *(f"int32[] satellite_visible_{name}" for name in ("prn", "z", "azimuth", "snr")),
        "int16 status",
        *_fields("uint16", "motion_source orientation_source position_source"),
    ],
    "gps_msgs/msg/GPSFix": [
        _HEADER,
        "gps_msgs/GPSStatus status",
        *_fields("float64", "latitude longitude altitude track speed climb pitch roll dip time"),
        *_fields("float64", "gdop pdop hdop vdop tdop err err_horz err_vert err_track err_speed"),
        *_fields("float64", "err_climb err_time err_pitch err_roll err_dip"),
        "float64[9] position_covariance",
        "uint8 position_covariance_type",
    ],
    "ackermann_msgs/msg/AckermannDrive": _fields(
        "float32", "steering_angle steering_angle_velocity speed acceleration jerk"
    ),
    "ackermann_msgs/msg/AckermannDriveStamped": [_HEADER, "ackermann_msgs/AckermannDrive drive"],
}


def standard_store() -> Any:
    """Return a type store with the standard types and these."""
    from rosbags import typesys

    store = typesys.get_typestore(typesys.Stores.LATEST)
    for name, fields in _DEFINITIONS.items():
        store.register(typesys.get_types_from_msg("\n".join(fields), name))
    return store
