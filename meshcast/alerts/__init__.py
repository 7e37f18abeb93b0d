"""When to alert, the wording, and the channels."""
