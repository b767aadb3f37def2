"""Replay, calibration and reports. Private."""
