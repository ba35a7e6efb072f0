"""Speed, memory and accuracy, each measured beside its baseline. Run them with `make bench`."""

from mrkf_ros.threads import limit_blas_threads

limit_blas_threads()
