"""The plan log's format, its writer, and readers for it and for other traces. Private."""
