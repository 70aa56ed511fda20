"""Arithmetic circuits and memories that several stages share."""
