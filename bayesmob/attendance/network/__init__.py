"""Attendance on street networks."""
