"""Objectives of many problems at once."""
