"""Dates, schedules, discount curves and hazard curves."""
