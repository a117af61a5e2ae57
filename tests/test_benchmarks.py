import subprocess
import sys

from tests.needs import ROOT


def test_a_busy_machine_gives_no_table():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            command = [sys.executable, "-m", "benchmarks", "blobs"]
            done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
        finally:
            other.kill()
    assert (done.returncode, done.stdout) == (1, "") and "--busy" in done.stderr
