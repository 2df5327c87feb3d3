#!/usr/bin/env bash
# Runs a sweep on Ray across a Slurm allocation, and queues itself again when its time runs out.
# With `preictal` on the PATH, and options for Slurm before the script's name:
#
#   sbatch --nodes=4 --gpus-per-node=2 --mem=32G slurm/sweep.sbatch sweep.yaml --workspace /shared/runs
#
# It asks for no memory itself, as sbatch refuses a job that asks for it in two ways.
#
#SBATCH --job-name=preictal
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
MOST_RESTARTS=50
python=$(preictal --python) # the command may be a link or a wrapper, far from its environment

export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=none RAY_AUTH_MODE=token
# Ray then listens on loopback unless it is given an address, and never looks for its route to a public DNS server.
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 # or Slurm kills a node's step before it has tidied up
# Other users can reach Ray's ports. The token is in the environment alone, which they cannot read.
RAY_AUTH_TOKEN=$("$python" -c 'import secrets; print(secrets.token_hex(32))')
scratch=$(mktemp -u /tmp/ray-XXXXXXXX) # short, for Ray's sockets, and the same on every node
export RAY_AUTH_TOKEN scratch python

# `ray start` refuses to join a head under the setting above, and without it looks for that route even when it is
# given an address. This is the same command, with neither habit.
export RAY_START='
from ray._private import ray_constants, services
from ray.scripts.scripts import main
ray_constants.ENABLE_RAY_CLUSTER = True
services.node_ip_address_from_perspective = lambda address=None: "127.0.0.1"
main()'

address_of() {
  local name address
  name=$(scontrol show node "$1" | grep -oP 'NodeAddr=\K\S+')
  address=$(getent ahostsv4 "$name" | awk 'NR == 1 {print $1}') || true
  # Debian gives a machine's own name this address, which no other can reach.
  if [[ $address == 127.0.1.1 ]]; then hostname -I | cut -d' ' -f1; else echo "${address:-$name}"; fi
}

free_port() { "$python" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }

# Runs on each node, until Slurm ends its step.
ray_node() {
  mkdir -pm 700 "$scratch" && [[ -O $scratch ]] || exit 1
  trap 'rm -rf "$scratch"' EXIT
  trap : TERM # Ray gets the signal too, and is waited for
  # Without this file in its home folder, Ray probes cloud metadata addresses.
  echo '{}' >"$scratch/ray_bootstrap_config.yaml"
  export PREICTAL_USER_HOME=$HOME PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local}
  export PREICTAL_CACHE=${PREICTAL_CACHE:-${SLURM_TMPDIR:-${TMPDIR:-/tmp}}/preictal-cache-$UID}
  mkdir -pm 700 "$PREICTAL_CACHE" && [[ -O $PREICTAL_CACHE ]] || exit 1
  HOME=$scratch "$python" -P -c "$RAY_START" start --block --num-cpus="$SLURM_CPUS_ON_NODE" --object-store-memory=500000000 \
    --dashboard-agent-listen-port=0 --min-worker-port=0 --max-worker-port=0 "$@" >/dev/null
}
export -f ray_node

# --gpus counts those of the whole job, which Slurm may spread unevenly. A node's step must ask for its own share.
gpus_on() {
  local hosts rest
  while read -r hosts rest; do
    if grep -qxF "$1" <(scontrol show hostnames "${hosts#Nodes=}"); then
      grep -oP '\bgpu(:[^:(,]+)?:\K\d+(?=\()' <<<"$rest" | awk '{sum += $1} END {print sum}'
    fi
  done < <(scontrol --details show job "$SLURM_JOB_ID" | grep -P '^\s+Nodes=.* GRES=')
}

steps=()
start_on() {
  local share=()
  if [[ ${SLURM_GPUS:-} ]]; then
    share=("--gpus=${SLURM_GPUS%"${SLURM_GPUS##*:}"}$(gpus_on "$1")") # with the type, if one was named
  fi
  srun --overlap --nodes=1 --ntasks=1 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --nodelist="$1" ${share[@]+"${share[@]}"} \
    bash -c 'ray_node "$@"' ray "${@:2}" &
  steps+=($!)
}

driver=""
out_of_time() {
  if [[ $driver ]]; then
    kill -TERM "$driver" && wait "$driver" || true
  fi
  if ((${SLURM_RESTART_COUNT:-0} < MOST_RESTARTS)); then
    echo "Time is nearly up. The job is queued again, and will resume." >&2
    scontrol requeue "$SLURM_JOB_ID"
  else
    echo "Time is nearly up, and the job has restarted $MOST_RESTARTS times. Submit it again to resume." >&2
  fi
  exit 130
}
trap out_of_time USR1

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head_node=$SLURMD_NODENAME # the driver must be on a node of the cluster
if ((${#nodes[@]} == 1)); then
  head=127.0.0.1
else
  head=$(address_of "$head_node")
fi
port=$(free_port)
start_on "$head_node" --head --node-ip-address="$head" --port="$port" --temp-dir="$scratch" \
  --include-dashboard=false --ray-client-server-port="$(free_port)"
until (: <"/dev/tcp/$head/$port") 2>/dev/null; do
  kill -0 "${steps[0]}" 2>/dev/null || { echo "Ray's head did not start." >&2 && exit 1; }
  sleep 1
done
for node in "${nodes[@]}"; do
  [[ $node == "$head_node" ]] || start_on "$node" --address="$head:$port" --node-ip-address="$(address_of "$node")"
done

# The sweep checks the nodes that it finds at its start, so they are waited for.
"$python" - "$head:$port" "${#nodes[@]}" <<'PYTHON'
import logging, sys, time
import ray

address, wanted, deadline = sys.argv[1], int(sys.argv[2]), time.monotonic() + 180
ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
while (joined := sum(node["Alive"] for node in ray.nodes())) < wanted and time.monotonic() < deadline:
    time.sleep(1)
print(f"Ray has {joined} of {wanted} nodes.", file=sys.stderr)
PYTHON

preictal sweep "$@" --address "$head:$port" &
driver=$!
status=0
wait "$driver" || status=$?
if ((status == 1)); then
  cp -r "$scratch/session_latest/logs" "ray-logs-$SLURM_JOB_ID" && echo "The head's logs are in $PWD/ray-logs-$SLURM_JOB_ID." >&2
fi
echo "The sweep ended with status $status. Slurm now cancels Ray's steps, and reports that as errors." >&2
exit "$status"
