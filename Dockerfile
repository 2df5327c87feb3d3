# One image for the Ray head, its workers, MLflow and the dashboard.
FROM python:3.11-slim-bookworm

# KubeRay's start-up scripts use bash and wget. Training on a processor builds small kernels with gcc.
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 preictal

WORKDIR /src
COPY constraints.txt .
# PyTorch brings its own CUDA. The usual build is for CUDA 13, which needs NVIDIA's driver 580 or later.
# For an older driver, or for no GPU, give the index that PyTorch's install page names for that build.
ARG TORCH_INDEX_URL=""
RUN pip install --no-cache-dir --constraint constraints.txt ${TORCH_INDEX_URL:+--index-url "$TORCH_INDEX_URL"} torch
COPY . .
RUN pip install --no-cache-dir --constraint constraints.txt '.[postgres,s3]'

# GKE mounts the node's driver here, and leaves it to the image to look there.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64:/usr/local/nvidia/lib \
    PATH=$PATH:/usr/local/nvidia/bin \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility

ENV RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=none \
    MLFLOW_DISABLE_TELEMETRY=true \
    STREAMLIT_BROWSER_GATHER_USAGE_STATS=false \
    PYTHONUNBUFFERED=1

USER 1000:1000
WORKDIR /home/preictal
# Without this file, Ray's head probes cloud metadata addresses even with usage reports off.
RUN echo '{}' > ray_bootstrap_config.yaml
CMD ["preictal", "--help"]
