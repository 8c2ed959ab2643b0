"""From replicates to intervals and tests."""
