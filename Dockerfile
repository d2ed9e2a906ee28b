# Tests and times the GPU, and prints a report. Without a GPU it says so and fails.
#   docker build -t gpuconv .
#   docker run --rm --gpus all gpuconv > gpuconv-report.txt
#   docker run --rm gpuconv python -m bench
FROM nvidia/cuda:12.9.1-runtime-ubuntu24.04

# CuPy compiles against the CUDA runtime's headers. Ubuntu drops a package's old versions, so a pin
# would soon stop the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends cuda-cudart-dev-12-9 g++ python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1001 gpuuser

RUN python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH

WORKDIR /opt/source
COPY pyproject.toml setup.py MANIFEST.in README.md LICENSE ./
COPY kernels kernels
COPY gpuconv gpuconv
# The others are what the tests import. The extra `test` would add a second CuPy, for CUDA 13.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir ".[bench,dask,cuda12]" pytest pandas pyarrow sparse sympy

USER 1001
WORKDIR /home/gpuuser
COPY --chown=1001 pyproject.toml README.md ./
COPY --chown=1001 bench bench
COPY --chown=1001 examples examples
COPY --chown=1001 tests tests
# An install succeeds even if the kernels fail to compile; this then stops the build.
RUN python -m gpuconv selftest --backend cpu
CMD ["python", "-m", "bench.report"]
