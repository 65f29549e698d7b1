"""What to trace next: branches, switching, tracking, and what is left to do."""
