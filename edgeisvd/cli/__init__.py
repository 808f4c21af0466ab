"""The `edgeisvd` command. Each subcommand is loaded only when it is used."""

import errno
import gc
import os
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from edgeisvd import __version__
from edgeisvd._text import one_line
from edgeisvd.cli.quick_start import load_core
from edgeisvd.errors import FitWarning, InputError

COMMANDS = """demo setup backtest fit replay init check run feed record
    status watch ack shelve unshelve reset relearn mark marks evidence study""".split()
USERS_OWN = (
    errno.ENOENT,
    errno.EACCES,
    errno.EISDIR,
    errno.ENOTDIR,
    errno.ENAMETOOLONG,
    errno.EROFS,
)


class UsersFault(click.ClickException):
    """The input or the config is wrong."""

    exit_code = 2


class CommandGroup(click.Group):
    """Loads a subcommand when it is used, and turns its errors into one plain line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        gc.disable()  # modules are no garbage, and searching them slows every start and exit
        try:
            if name != "check":  # which must work without NumPy
                load_core()
            command: click.Command = import_module(f"edgeisvd.cli.{name}").command
        except ImportError as error:
            raise click.ClickException(
                f"the installation is broken: {str(error).strip().splitlines()[-1]}; "
                "'edgeisvd check --machine' says more"
            ) from None
        finally:
            gc.freeze()
            gc.enable()
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly
        except InputError as error:
            raise UsersFault(one_line(str(error))) from None
        except OSError as error:
            text = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            kind = UsersFault if error.errno in USERS_OWN else click.ClickException
            raise kind(one_line(text)) from None


@click.group(
    cls=CommandGroup, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, message="edgeisvd %(version)s")
def cli() -> None:
    """Raise an alarm when a plant's subsystems begin to move together, or a sensor goes wrong.

    Start with 'demo'. On your own data, 'setup' turns one export into a config with its models,
    'backtest' compares its alarms with incidents that you know, and 'run' starts the agent. To
    choose everything for one monitor yourself, use 'fit', 'replay' and 'init'.

    Exit status: 0 done, 2 the input or config is wrong, 1 anything else.
    """


def main() -> None:
    # BLAS threads only get in each other's way at these sizes. This must precede NumPy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    warnings.simplefilter("ignore", FitWarning)  # the commands show them in their own way
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    cli(prog_name="edgeisvd")
