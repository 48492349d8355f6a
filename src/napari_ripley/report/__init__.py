"""The report, its tables, the script and batches: each a loop over the results."""
