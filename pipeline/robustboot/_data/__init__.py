"""Tables of rows in partitions and groups, wherever they came from."""
