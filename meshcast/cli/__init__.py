"""The command line: argument parsing and printing, nothing else.

A command has two halves, in modules of the same name: its flags are in `arguments/`, and its
function `run_COMMAND` is in `commands/`. `output/` prints the results.
"""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from meshcast.cli.arguments import parser
from meshcast.errors import MeshcastError, describe_os_error

_INTERRUPTED = 130  # the shells' status for SIGINT
# LightGBM imports this wherever it is installed, for estimators that meshcast does not use. That
# takes longer than all other imports together.
_UNUSED_PACKAGE = "sklearn"


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 bad data or failure. Bad usage exits with 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The encoding of a pipe may lack some characters of a site's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    if arguments.command == "serve":
        # Arrow's own allocator holds on to memory that other threads have freed.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        # Commands are slow to import. Doing it after parsing keeps help and usage errors instant.
        module = _import_commands(arguments.module)
        getattr(module, f"run_{arguments.command}")(arguments)
    except MeshcastError as error:
        print(error, file=sys.stderr)
        return 1
    except OSError as error:
        print(describe_os_error(error), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _import_commands(name: str) -> ModuleType:
    """The module of that name in `commands/`. For a short command, this is most of its time."""
    path = f"meshcast.cli.commands.{name}"
    if "pandas" in sys.modules:  # `main` was called by a program, whose process is left as it is
        return import_module(path)
    # Imports make many objects and little garbage. Frozen, they are not searched at exit either.
    gc.disable()
    sys.modules[_UNUSED_PACKAGE] = None  # type: ignore[assignment]  # its import now fails
    try:
        return import_module(path)
    finally:
        del sys.modules[_UNUSED_PACKAGE]
        gc.freeze()
        gc.enable()
