"""Run every benchmark, or those named, each in a process of its own: `make bench ONLY="chance search"`."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
ENTRY = 'if __name__ == "__main__"'

known = sorted(path.stem for path in FOLDER.glob("[a-z]*.py") if ENTRY in path.read_text())
if strangers := set(sys.argv[1:]) - set(known):
    sys.exit(f"There is no benchmark {', '.join(sorted(strangers))}. Choose from: {', '.join(known)}.")
failed = []
for name in sys.argv[1:] or known:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=FOLDER.parent).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
