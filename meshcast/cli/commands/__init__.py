"""What each command does, as a function `run_COMMAND` that takes the parsed arguments.

A command's flags are in the module of the same name in `arguments/`. `common` and `kafka` have no
commands of their own.
"""
