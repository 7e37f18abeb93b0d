"""Decides when to alert, and when to hold an alert back."""
