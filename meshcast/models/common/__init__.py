"""Learners and helpers that several models use."""
