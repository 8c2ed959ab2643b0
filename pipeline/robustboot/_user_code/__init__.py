"""A user's own functions: loading them, and noticing an edit."""
