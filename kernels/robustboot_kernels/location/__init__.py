"""The location of one variable, which is the last column of the rows."""
