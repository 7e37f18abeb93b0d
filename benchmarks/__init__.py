"""Speed, memory and accuracy, each against a yardstick measured in the same run."""
