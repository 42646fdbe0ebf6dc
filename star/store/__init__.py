"""What a run keeps on disk: its folder, its cache, and the formats of both."""
