"""The command line: argument parsing and printing, nothing else."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from meshcast.cli.arguments import parser
from meshcast.errors import MeshcastError, described

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 bad data or failure. Bad usage exits with 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe's code page may lack a site's name
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    if arguments.command == "serve":  # Arrow's own allocator keeps what other threads have freed
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        # Only now, so that help and usage errors come at once.
        module = import_module(f"meshcast.cli.commands.{arguments.module}")
        getattr(module, f"run_{arguments.command}")(arguments)
    except MeshcastError as error:
        print(error, file=sys.stderr)
        return 1
    except OSError as error:
        print(described(error), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    return 0
