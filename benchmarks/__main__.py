"""Runs the benchmarks and prints a Markdown table for each topic."""

import argparse
import importlib
import os
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # every contestant gets one core
IDLE_CORES = 0.15


def main() -> None:
    from benchmarks.harness import busy_cores  # with numpy, which must see the settings above

    topics = [file.stem for file in sorted(Path(__file__).parent.glob("*.py")) if "\ndef run(" in file.read_text()]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(topics)}; all by default")
    parser.add_argument("--busy", action="store_true", help="run on a busy machine too, and mark the tables so")
    options = parser.parse_args()
    chosen = options.topics or topics
    if unknown := sorted(set(chosen) - set(topics)):
        parser.error(f"no such topic: {', '.join(unknown)}")
    for topic in chosen:
        module = importlib.import_module(f"benchmarks.{topic}")
        others = min(busy_cores(), busy_cores())
        if others > IDLE_CORES and not options.busy:
            parser.exit(
                1, f"Other programs use {others:.1f} cores, which slows the peers unevenly. Stop them, or add --busy.\n"
            )
        print(f"## {topic}" + " (on a busy machine: not for publication)" * (others > IDLE_CORES))
        print(f"\n{(module.__doc__ or '').strip()}\n\n| what | glowtrack | peer | ratio |\n|---|---|---|---|")
        for row in module.run():
            print(f"| {row.what} | {row.ours} | {row.peer} | {row.ratio} |", flush=True)
        print()


if __name__ == "__main__":
    main()
