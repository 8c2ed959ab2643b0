"""Where a job's data sets come from: groups of real data, or a generator."""
