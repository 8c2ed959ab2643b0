"""The weights of the replicates, and the replicates that they give."""
