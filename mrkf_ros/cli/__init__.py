"""The `mrkf` command, one file a subcommand."""

from mrkf_ros.threads import limit_blas_threads

limit_blas_threads()
