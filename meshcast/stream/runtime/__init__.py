"""What the embedded and the Kafka service share: clock, metrics, inbox and scheduler."""
