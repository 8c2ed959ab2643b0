"""From the user's files and frames to partitions of Arrow tables."""
