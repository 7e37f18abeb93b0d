"""The router stage: from the input topics to the partitions that need each reading."""
