"""Delimited text: its encoding, its layout and the spelling of its values."""
