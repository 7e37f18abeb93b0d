"""What each command does, as a function `run_NAME`. Imported only after parsing."""
