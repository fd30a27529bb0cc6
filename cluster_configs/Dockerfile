# The image for kubernetes.yaml and aws-batch.json. From the root of the checkout:
#   docker build -f cluster_configs/Dockerfile -t upra-dask .
FROM python:3.12-slim

COPY pyproject.toml README.md /src/
COPY upra_dask /src/upra_dask
RUN pip install --no-cache-dir "/src[netcdf,tables,s3]"

RUN useradd --create-home --uid 1000 upra
USER 1000
WORKDIR /home/upra

# Each container compiles into its own cache, for the processor that it lands on.
ENV NUMBA_CACHE_DIR=/home/upra/.cache/numba

CMD ["upra", "--help"]
