"""Broker connections, topics, consumer groups and the records between stages."""
