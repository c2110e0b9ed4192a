"""Run a study a chunk at a time, here or on a cluster, and store what each chunk adds up to."""
