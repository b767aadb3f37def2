"""Short views of a record's request."""


def roles(record):
    return [message["role"] for message in record.request.messages]


def said(record, role):
    return [m["content"] for m in record.request.messages if m["role"] == role]


def added_by_others(record):
    """Text that is neither the user's nor the result of a call."""
    return [m["content"] for m in record.request.messages if m.get("detached")]
