"""Describes the machine, and exits with the reason if the `cuda` backend cannot run on it."""

import sys

from gpuconv import BackendError
from gpuconv.backends import make_backend
from gpuconv.selftest.environment import describe_gpus, describe_host

if __name__ == "__main__":
    print(*describe_host(), *describe_gpus(), sep="\n")
    try:
        make_backend("cuda")
    except BackendError as error:
        sys.exit(str(error))
