"""S, MM and least-squares regression."""
