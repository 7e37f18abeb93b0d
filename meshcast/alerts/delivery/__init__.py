"""Sends alerts from the outbox. A new channel goes here."""
