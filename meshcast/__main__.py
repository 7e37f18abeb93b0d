"""Lets `python -m meshcast` run the command line."""

from meshcast.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
