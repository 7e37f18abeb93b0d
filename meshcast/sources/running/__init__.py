"""What all sources share: connecting one, running a poll, storing its rows, and its health."""
