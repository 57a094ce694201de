# Two images. From the repository's root:
#   docker build -f deploy/Dockerfile -t uqdist:1 .                           (for any pod)
#   docker build -f deploy/Dockerfile -t uqdist-worker:1 --target worker .    (no torch: workers and scheduler)
# For your own solver, start FROM the image that the workers use, and add it.
FROM python:3.11-slim-bookworm AS base

# Debian drops a package's old version with each update, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends calculix-ccx tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home uqdist \
    && install --directory --owner uqdist --mode 700 /keys /study /data

WORKDIR /source
COPY constraints.txt pyproject.toml ./
# All dependencies but torch and gpytorch, which only the driver's surrogates use.
RUN python -c "import tomllib; \
project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
print(*(each for each in project['dependencies'] if 'torch' not in each), sep='\n')" > worker.txt \
    && pip install --no-cache-dir --constraint constraints.txt --requirement worker.txt
ENTRYPOINT ["tini", "--"]
CMD ["uqdist", "--help"]

FROM base AS worker
COPY README.md LICENSE ./
COPY uqdist uqdist
COPY examples examples
RUN pip install --no-cache-dir --no-deps .
USER 1000
WORKDIR /study

# The last stage is the one that is built by default.
FROM base AS driver
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint constraints.txt torch
COPY README.md LICENSE ./
COPY uqdist uqdist
COPY examples examples
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint constraints.txt '.[kubernetes,service]'
USER 1000
WORKDIR /study
