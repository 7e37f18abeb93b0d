"""The command line: argument parsing and printing, nothing else.

A command has two halves, in modules of the same name: its flags are in `arguments/`, and its
function `run_COMMAND` is in `commands/`. `output/` prints the results.
"""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from meshcast.cli.arguments import parser
from meshcast.errors import MeshcastError, describe_os_error

_INTERRUPTED = 130  # the shells' status for SIGINT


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
        module = import_module(f"meshcast.cli.commands.{arguments.module}")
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
