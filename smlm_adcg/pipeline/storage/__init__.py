"""What is kept: checkpoints, the table, its run record, and shards."""
