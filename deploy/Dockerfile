# One image for scheduler, workers and driver. From the repository's root:
#   docker build -f deploy/Dockerfile -t uqdist .
# For your own solver, start FROM this image and add it.
FROM python:3.11-slim-bookworm

# Debian drops a package's old version with each update, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends calculix-ccx tini \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /source
COPY constraints.txt ./
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint constraints.txt torch
COPY pyproject.toml README.md LICENSE ./
COPY uqdist uqdist
COPY examples examples
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint constraints.txt '.[kubernetes]' \
    && useradd --uid 1000 --create-home uqdist \
    && install --directory --owner uqdist --mode 700 /keys /study

USER 1000
WORKDIR /study
ENTRYPOINT ["tini", "--"]
CMD ["uqdist", "--help"]
