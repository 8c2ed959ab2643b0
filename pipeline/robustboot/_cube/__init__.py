"""The cube: its variables, and where it lives while a job fills it and afterwards."""
