from dataclasses import replace

import numpy as np
import pytest

from mrkf_ros import MrkfError, load_config
from mrkf_ros.recordings.drive import Drive

GPS, WHEEL = (sensor.source for sensor in load_config("car").sensors)
CLEAN = "t,latitude,longitude\n10.5,48.25,11.5\n11.5,48.5,11.75\n12.5,48.75,12\n"


def read_csv(path, source):
    return Drive(path).measurements([replace(source, file=path.name)])


def read(tmp_path, content, source=GPS):
    path = tmp_path / "file.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(sample.stamp_ns, *sample.values[:2]) for sample in read_csv(path, source)[1]]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        CLEAN.replace("t,latitude,longitude", '"Time (s)",Lat,lon'),
        ("Fahrt über time and space\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace("\n", ",\n"),
        "t,latitude,longitude\n12.5,48.75,12\n1.05e1,48.25,11.5\n11.5,48.5,11.75",
        "lon,lat,time [ms]\n11.5,48.25,10500\n11.75,48.5,11500\n12,48.75,12500\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    expected = [
        (10_500_000_000, 48.25, 11.5),
        (11_500_000_000, 48.5, 11.75),
        (12_500_000_000, 48.75, 12),
    ]
    assert read(tmp_path, content) == expected


@pytest.mark.parametrize(
    "time", ["1700000000.123", "1700000000123", "1700000000123000000", "2023-11-14T22:13:20.123Z"]
)
def test_dates_in_any_unit(tmp_path, time):
    assert read(tmp_path, f"t,Speed (km/h)\n{time},36", WHEEL) == [(1700000000123000000, 10)]


def test_a_blank_cell_becomes_a_sample_that_is_counted_as_dropped(tmp_path):
    assert (
        str(read(tmp_path, "t,speed\n1,\n2,3", WHEEL)) == "[(1000000000, nan), (2000000000, 3.0)]"
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header row"),
        ("1,2,3\n", "no header row"),
        (CLEAN.replace("48.5,", "north,"), "line 3: 'north' in column latitude"),
        (CLEAN.replace(".", ","), "line 2 has more cells"),
        (CLEAN.replace("10.5", '"1,234"'), "'1,234'"),
        ("t,latitude\n1,2", "latitude and longitude"),
        ("t,lat,lat,lon\n1,2,3,4", "two columns"),
        ("t,lat,lon" + "\n1.43E+09,1,1" * 3, "same time"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, content, cause):
    with pytest.raises(MrkfError, match=f"file.csv.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("settings", "content", "expected"),
    [
        ({"measures": "heading"}, "t,heading,x\n1,0.5,9", [0.5]),
        ({"measures": "heading"}, "t,Heading (deg)\n1,90", [np.pi / 2]),
        ({"measures": "velocity"}, "t,vel_north,vel_east\n1,2,3", [3, 2]),
        ({"measures": "velocity"}, "t,speed (km/h),bearing_deg\n1,36,270", [-10, 0]),
        ({"wheel_radius": 0.1, "wheel_track": 0.5, "R": [1, 1]}, "t,left,right\n1,8,12", [1, 0.8]),
        ({"wheelbase": 2, "R": [1, 1]}, "t,speed,steering_angle (deg)\n1,3,45", [3, 1.5]),
        ({"measures": "position", "columns": "Lon,Lat"}, "t,lon,lat\n1,11,48", [48, 11, np.nan]),
        (
            {"measures": "position,heading", "R": [1, 1]},
            "t,lat,lon,alt,heading\n1,48,11,5,2",
            [48, 11, 5, 2],
        ),
    ],
)
def test_the_columns_of_each_kind(tmp_path, settings, content, expected):
    config = load_config("vehicle", {f"sensors.wheel.{key}": v for key, v in settings.items()})
    (tmp_path / "file.csv").write_text(content)
    (sample,) = read_csv(tmp_path / "file.csv", config.sensors[1].source)[1]
    np.testing.assert_allclose(sample.values, expected, atol=1e-12)
