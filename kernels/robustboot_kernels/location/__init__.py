"""The location of one variable, which is the response of the rows."""
