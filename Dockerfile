# The benchmark. Without --gpus it measures the CPU alone.
#   docker build -t gpuconv .
#   docker run --rm --gpus all gpuconv
#   docker run --rm gpuconv python -m gpuconv selftest
FROM nvidia/cuda:12.9.1-runtime-ubuntu24.04

# CuPy compiles against the CUDA runtime's headers. Ubuntu drops a package's old versions, so a pin
# would soon stop the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends cuda-cudart-dev-12-9 g++ python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1001 bench

RUN python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH

WORKDIR /opt/source
COPY pyproject.toml setup.py MANIFEST.in README.md LICENSE ./
COPY kernels kernels
COPY gpuconv gpuconv
# The only package named is this project, which has no version to pin.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir ".[bench,cuda12]"

USER 1001
WORKDIR /home/bench
COPY --chown=1001 bench bench
# An install succeeds even if the kernels fail to compile; this then stops the build.
RUN python -m gpuconv selftest --backend cpu
CMD ["python", "-m", "bench"]
