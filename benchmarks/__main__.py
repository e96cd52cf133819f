"""Runs the benchmarks named on the command line, or all of them."""

import subprocess
import sys
from pathlib import Path

SUPPORT = {"__init__", "__main__", "harness", "peers", "workloads"}
NAMES = sorted({path.stem for path in Path(__file__).parent.glob("*.py")} - SUPPORT)

chosen = sys.argv[1:] or ["speed", *(name for name in NAMES if name != "speed")]
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"no benchmark called {unknown.pop()!r}. Choose from: {' '.join(NAMES)}")
failed = []
for name in chosen:
    print(f"\n## {name}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
sys.exit(f"failed: {' '.join(failed)}" if failed else 0)
