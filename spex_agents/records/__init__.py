"""Files read as JSON documents, and the records that log readers make of them."""
