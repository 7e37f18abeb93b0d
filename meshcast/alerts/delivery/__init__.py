"""Sends alerts: `dispatcher` empties the outbox, and `channels/` has a module for each service."""
