# One image for the command, the scheduler and the workers, so that all have the same dblock.
# From the repository's root: docker build -f deploy/docker/Dockerfile -t dblock .
ARG BASE=docker.io/library/python:3.11-slim
FROM ${BASE}

COPY pyproject.toml README.md /tmp/source/
COPY dblock /tmp/source/dblock
RUN python -m pip install --no-cache-dir "/tmp/source[s3]" && rm -r /tmp/source

# Any user id can run it: kernels are compiled into /tmp, and a new volume takes these modes.
RUN mkdir -m 1777 /data /scratch
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba
USER 1000:1000
WORKDIR /data
CMD ["dblock", "--help"]
