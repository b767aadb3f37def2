"""The page of `spex review serve`, where a person approves, edits or declines a waiting turn."""
