"""Processes of the edgeisvd command, forked from a server that has already done the imports.

A new interpreter spends about half a second on imports, and the tests start hundreds. A forked
one is a real process all the same: it has its own id, takes signals and can be killed.
"""

import atexit
import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from functools import cache
from importlib import import_module
from pathlib import Path

LOADED_ON_FIRST_USE = [
    "edgeisvd.agent.live_check",
    "edgeisvd.agent.preview",
    "edgeisvd.outputs.mqtt",
    "edgeisvd.spc.fit.fitting",
]
READ_AT_START = ("PYTHON", "LANG", "LC_", "LD_")  # so a fork cannot change these variables
_ENVIRONMENT = dict(os.environ)  # before any test changes it
_one_request_at_a_time = threading.Lock()


@cache
def server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-P", __file__], env=_ENVIRONMENT, **pipes)


def stop_server():
    if server.cache_info().currsize:
        server().communicate()
        server.cache_clear()


def can_fork(env=None, **options):
    """Whether a forked process can do what these options of `subprocess` ask for."""
    changed = {name for name, _ in (env or os.environ).items() ^ os.environ.items()}
    return not options and not any(name.startswith(READ_AT_START) for name in changed)


def _ask(**request):
    with _one_request_at_a_time:
        print(json.dumps(request, default=str), file=server().stdin, flush=True)
        answer = server().stdout.readline()
    assert answer, "the fork server has ended; its error is on standard error"
    return json.loads(answer)


class Forked:
    """Like `subprocess.Popen`, with paths for the output. `prepare` is Python that runs first."""

    def __init__(
        self, arguments, stdout=os.devnull, stderr=os.devnull, cwd=None, prepare="", env=None
    ):
        self.args, self.returncode = [*map(str, arguments)], None
        for path in (stdout, stderr):
            Path(path).write_bytes(b"")
        self.pid = _ask(
            arguments=self.args,
            outputs=[os.path.abspath(path) for path in (stdout, stderr)],
            cwd=os.path.abspath(cwd or "."),
            environment=dict(env or os.environ),
            prepare=prepare,
        )

    def poll(self):
        if self.returncode is None:
            self.returncode = _ask(poll=self.pid)
        return self.returncode

    def wait(self, timeout=None):
        start = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - start > timeout:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.wait()


def _serve():
    """Answer requests until they end. Only a new child returns, with its request."""
    with open(os.dup(0)) as requests, open(os.dup(1), "w") as answers:
        for request in map(json.loads, requests):
            if "poll" in request:
                ended, status = os.waitpid(request["poll"], os.WNOHANG)
                answer = os.waitstatus_to_exitcode(status) if ended else None
            elif (answer := os.fork()) == 0:
                return request
            print(json.dumps(answer), file=answers, flush=True)
    sys.exit()


def _become(arguments, outputs, cwd, environment, prepare):
    for number, path in enumerate([os.devnull, *outputs]):
        with open(path, "ab" if number else "rb") as file:
            os.dup2(file.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    time.tzset()
    sys.argv[1:] = arguments
    exec(prepare, {})


def _run_and_leave(main):
    """End as Python does, except for freeing every object, which would take most of the time."""
    try:
        main()
    except SystemExit as ending:
        if not isinstance(ending.code, int):
            raise
        threading._shutdown()
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(ending.code)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command does; threads do not survive a fork
    from edgeisvd.cli import COMMANDS, main

    for module in [*(f"edgeisvd.cli.{name}" for name in COMMANDS), *LOADED_ON_FIRST_USE]:
        import_module(module)
    runpy.run_path(Path(__file__).with_name("effort.py"))["use_quick_fits"]()
    # Each `check` would load NumPy in a child. The tests that start a new interpreter do that.
    import_module("edgeisvd.cli.check").SELF_TEST = "print('not tested in a fork')"
    gc.freeze()
    _become(**_serve())
    _run_and_leave(main)
