"""python -m benchmarks [NAME ...] runs the named benchmarks, or all. It exits 1 if a target is missed."""

import os
import sys
from importlib import import_module

from benchmarks import measure

NAMES = (
    "first",
    "deployment",
    "kernels",
    "plugins",
    "answers",
    "families",
    "sites",
    "plans",
    "promises",
    "radio",
    "logs",
    "pictures",
)

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(module.__doc__)
        module.main()
    sys.exit(bool(measure.misses))
