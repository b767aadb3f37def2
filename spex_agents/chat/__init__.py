"""The requests and answers of every provider, read into one shape."""
