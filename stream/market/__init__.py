"""What a venue's own bars say about how it trades."""
