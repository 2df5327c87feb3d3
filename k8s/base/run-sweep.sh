#!/usr/bin/env bash
# The RayJob's entry point. A sweep on half a download would test the wrong cohort, so it waits for the fetch.
set -euo pipefail
until [[ -e "$DATA_READY" ]]; do
  echo "Waiting for the data ($DATA_READY)."
  sleep 30
done
exec preictal sweep "$(dirname "$0")/sweep.yaml" --address auto "$@"
