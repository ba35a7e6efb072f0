"""ROS wiring: parameters in, messages out."""

from mrkf_ros.threads import limit_blas_threads

limit_blas_threads()
