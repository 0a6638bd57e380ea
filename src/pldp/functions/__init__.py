"""Cost functions and policies: envelopes and partitions."""
