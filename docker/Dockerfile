# From the repository's root:
#   docker build -f docker/Dockerfile --target server -t bci-server .
#   docker build -f docker/Dockerfile --target training -t bci-training .

# Not Alpine: the liblsl in pylsl's wheel needs glibc 2.35.
# On ARM, such as a Mac or a Raspberry Pi, pylsl has no liblsl, so only replays and pushed samples
# work. For LSL, build with `--platform linux/amd64`, or mount an ARM liblsl and set PYLSL_LIB to
# its path. See docs/docker.md.
FROM python:3.11-slim AS base
ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore PYTHONUNBUFFERED=1
RUN useradd --uid 1000 --create-home --home-dir /data bci

FROM base AS wheel
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY bci_server bci_server
COPY training/bci_training training/bci_training
COPY models models
RUN pip wheel --no-deps --wheel-dir /wheel .

FROM base AS training
# An index of CPU builds. Without one, torch may bring several gigabytes of CUDA.
ARG TORCH_INDEX
RUN pip install ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} torch==2.13.0
RUN --mount=from=wheel,source=/wheel,target=/wheel pip install "$(echo /wheel/*.whl)[train]"
# Named outright, so that they hold under `docker run --user` too.
ENV HOME=/data USER=bci
USER 1000
WORKDIR /data
ENTRYPOINT ["bci"]
CMD ["--help"]

FROM base AS server
COPY docker/requirements.txt /etc/bci-requirements.txt
RUN pip install --no-deps --requirement /etc/bci-requirements.txt
RUN --mount=from=wheel,source=/wheel,target=/wheel pip install --no-deps /wheel/*.whl && pip check
COPY --chmod=755 docker/with-token /usr/local/bin/
ENV HOME=/data XDG_DATA_HOME=/data
USER 1000
WORKDIR /data
EXPOSE 8000
ENTRYPOINT ["bci"]
CMD ["serve"]
