"""The crowd in an hour, learnt from history as a correction to a fixed formula."""
