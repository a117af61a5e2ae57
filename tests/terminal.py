"""A command line that runs at a terminal of its own, where a test reads the screen and presses keys."""

import os
import pty
import re
import shlex
import subprocess
import threading
from contextlib import suppress

from tests.needs import PATH, program
from tests.streams.studio import until


class Terminal:
    """`inside` is a command to start it with, such as nsenter."""

    def __init__(self, line, cwd, inside=(), **environment):
        self._screen, own = pty.openpty()
        fresh = ("env", "--default-signal=INT")  # a shell's background job hands on that Ctrl-C is ignored
        command = [*inside, *fresh, program("setsid"), "--ctty", *shlex.split(line)]
        environment = os.environ | {"PATH": PATH, "TERM": "dumb", "DISPLAY": "", "BROWSER": "true"} | environment
        self._process = subprocess.Popen(command, cwd=cwd, stdin=own, stdout=own, stderr=own, env=environment)
        os.close(own)
        self._shown = b""
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self.wait()
        os.close(self._screen)
        assert "Traceback" not in self.text, self.text

    @property
    def text(self):
        return self._shown.decode(errors="replace").replace("\r\n", "\n")

    def shows(self, pattern):
        with suppress(AssertionError):
            until(lambda: re.search(pattern, self.text) or not self._reader.is_alive(), pause_s=0.05)
        found = re.search(pattern, self.text)
        assert found, self.text
        return found

    def type(self, keys):
        os.write(self._screen, keys.encode())

    def wait(self):
        """Until it and its children have ended."""
        code = self._process.wait(300)
        self._reader.join(60)
        return code

    def _read(self):
        with suppress(OSError):  # at its end
            while news := os.read(self._screen, 65536):
                self._shown += news
