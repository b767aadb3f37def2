"""One self-contained HTML page. Its script builds the page from JSON, with text nodes only."""

from spex_agents.replay.reports.html.report import HtmlReport

__all__ = ["HtmlReport"]
