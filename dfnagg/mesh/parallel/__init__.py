"""A mesh that is shared out over shards or MPI ranks: each one's region, and where regions meet."""
