"""A Ray worker node on loopback: `python worker.py ADDRESS AGENT_PORT CPUS GPUS`.

`ray start` joins a head only in the mode that listens on every interface, so this starts the node as
`ray.cluster_utils` does.
"""

import signal
import sys

from ray._private.node import Node
from ray._private.parameter import RayParams

if __name__ == "__main__":
    address, (agent_port, cpus, gpus) = sys.argv[1], map(int, sys.argv[2:])
    settings = RayParams(
        gcs_address=address,
        node_ip_address="127.0.0.1",
        num_cpus=cpus,
        num_gpus=gpus,
        object_store_memory=200_000_000,
        dashboard_agent_listen_port=agent_port,
        min_worker_port=0,
        max_worker_port=0,
    )
    node = Node(settings, head=False)
    print("Ray runtime started", flush=True)
    signal.pause()
