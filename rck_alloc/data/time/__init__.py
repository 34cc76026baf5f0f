"""Dates, spans of time and calendars."""
