"""Cut an array into pieces that fit in memory, and put their results together."""
