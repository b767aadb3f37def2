"""Spans as Jaeger and Zipkin give them back, turned into OpenTelemetry's flat form."""

from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.payloads.values import object_in, objects_in


def is_exported_span(value: dict[str, Any]) -> bool:
    return _is_jaeger(value) or _is_zipkin(value)


def as_otel_span(value: dict[str, Any]) -> dict[str, Any]:
    """Any other span stays as it is."""
    if _is_jaeger(value):
        return _from_jaeger(value)
    return _from_zipkin(value) if _is_zipkin(value) else value


def _is_jaeger(value: dict[str, Any]) -> bool:
    return "spanID" in value and "traceID" in value


def _is_zipkin(value: dict[str, Any]) -> bool:
    return value.keys() >= {"traceId", "id", "localEndpoint"}


def _from_jaeger(span: dict[str, Any]) -> dict[str, Any]:
    tags = _tags(span.get("tags"))
    references = objects_in(span.get("references"), "references")
    parents = (each.get("spanID") for each in references if each.get("refType") == "CHILD_OF")
    logs = [_tags(log.get("fields")) for log in objects_in(span.get("logs"), "logs")]
    return {
        "name": span.get("operationName"),
        "traceId": span["traceID"],
        "spanId": span["spanID"],
        "parentSpanId": next(parents, span.get("parentSpanID")),
        "startTime": span.get("startTime"),
        "attributes": tags,
        "events": [{"name": fields.pop("event", None), "attributes": fields} for fields in logs],
        "status": _status(tags),
    }


def _from_zipkin(span: dict[str, Any]) -> dict[str, Any]:
    tags = object_in(span.get("tags"))
    annotations = objects_in(span.get("annotations"), "annotations")
    return {
        "name": span.get("name"),
        "traceId": span["traceId"],
        "spanId": span["id"],
        "parentSpanId": span.get("parentId"),
        "startTime": span.get("timestamp"),
        "attributes": tags,
        "events": [
            {"name": name, "attributes": attributes}
            for annotation in annotations
            for name, attributes in object_in(annotation.get("value")).items()
        ],
        "status": _status(tags),
    }


def _tags(listed: Any) -> dict[str, Any]:
    """Jaeger may repeat a tag. Two values for one key are refused, as either could be the call."""
    tags: dict[str, Any] = {}
    for tag in objects_in(listed, "tags"):
        key, value = str(tag.get("key")), tag.get("value")
        if tags.setdefault(key, value) != value and key not in ("span.kind", "error"):
            raise InputError(f"repeated key {key!r:.80} among the tags")
    return tags


def _status(tags: dict[str, Any]) -> dict[str, Any]:
    has_failed = tags.get("error", False) not in (False, "false")
    code = "ERROR" if has_failed else tags.get("otel.status_code")
    return {"code": code, "message": tags.get("otel.status_description")}
