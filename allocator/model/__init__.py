"""The mathematics: arrays in, frozen dataclasses out. No database, clock or file."""
