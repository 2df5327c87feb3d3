"""`fetch` against a loopback server that throttles each connection: one file at a time, then several."""

import hashlib
import os
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from preictal_datasets import fetch

BYTES_PER_S = 2_000_000
BLOCK_BYTES = 50_000
FILES = {f"chb01/chb01_{number:02}.edf": os.urandom(1_000_000) for number in range(24)}
SUMS = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in FILES.items()).encode()


class Throttled(BaseHTTPRequestHandler):
    def do_HEAD(self) -> None:
        self.send_response(200)
        self.send_header("Content-Length", str(len(FILES.get(self.path[1:], SUMS))))
        self.end_headers()

    def do_GET(self) -> None:
        self.do_HEAD()
        body = FILES.get(self.path[1:], SUMS)
        for at in range(0, len(body), BLOCK_BYTES):
            time.sleep(BLOCK_BYTES / BYTES_PER_S)
            self.wfile.write(body[at : at + BLOCK_BYTES])

    def log_message(self, *args: object) -> None:
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 64


def main() -> None:
    os.environ["no_proxy"] = "127.0.0.1"
    server = Server(("127.0.0.1", 0), Throttled)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    rates = []
    for connections in (1, fetch.CONNECTIONS):
        fetch.CONNECTIONS = connections
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            plan = fetch.plan_fetch("chbmit", folder, mirror=f"http://127.0.0.1:{server.server_port}")
            fetch.fetch(plan)
            rates.append(plan.total_bytes / 1e6 / (time.perf_counter() - began))
        print(f"{connections} at once: {rates[-1]:.1f} MB/s, {rates[-1] / rates[0]:.1f} times as fast")


if __name__ == "__main__":
    main()
