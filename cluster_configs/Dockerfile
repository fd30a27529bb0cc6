# The image for kubernetes.yaml and aws-batch.json. From the root of the checkout:
#   docker build -f cluster_configs/Dockerfile -t upra-dask:v1 .
FROM python:3.11.7-slim-bookworm

COPY pyproject.toml README.md cluster_configs/constraints.txt /src/
COPY upra_dask /src/upra_dask
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[netcdf,tables,s3]"

RUN useradd --create-home --uid 1000 upra
USER 1000
WORKDIR /home/upra

# numba reuses compiled code only on the very processor that it was made for, so the image names a
# level that all its machines have. x86-64-v3 is AVX2; x86-64-v4 is AVX-512, which the builder must
# have too; on Arm, use neoverse-n1 or generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/home/upra/.cache/numba
RUN upra compile

CMD ["upra", "--help"]
