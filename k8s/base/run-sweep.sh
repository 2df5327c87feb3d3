#!/usr/bin/env bash
# The RayJob's entry point. A sweep on half a download would test the wrong cohort, so it waits for the fetch.
set -euo pipefail
patience_min=${DATA_WAIT_MIN:-30}
volume=$(dirname "$DATA_READY")

give_up() {
  echo "$1 See: kubectl -n preictal logs job/fetch. To fetch again, delete that job and apply again." >&2
  exit 1
}

until [[ -e "$DATA_READY" ]]; do
  [[ ! -e "$DATA_FAILED" ]] || give_up "The fetch failed."
  # A fetch that never started, or whose pod was lost, leaves no mark.
  if ((SECONDS >= 60 * patience_min)) && [[ -z $(find "$volume" -mmin "-$patience_min" -print -quit 2>/dev/null) ]]; then
    give_up "$volume has not changed for $patience_min minutes."
  fi
  echo "Waiting for the data ($DATA_READY)."
  sleep 30
done
exec preictal sweep "$(dirname "$0")/sweep.yaml" --address auto "$@"
