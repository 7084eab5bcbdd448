"""What a session keeps on disk: profiles and recordings."""
