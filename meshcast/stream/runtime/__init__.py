"""What the embedded and the Kafka service share: playback rules, metrics, inbox, scheduler."""
