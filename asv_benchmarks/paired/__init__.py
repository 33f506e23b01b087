"""Measure two versions of fwref together, so that the machine's drift cancels."""
