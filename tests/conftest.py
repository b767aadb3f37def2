import os
import signal

import pytest
from hypothesis import settings

# No library may report to its maker from a test.
os.environ.update(
    ORT_DISABLE_TELEMETRY="1",
    OPENAI_AGENTS_DISABLE_TRACING="1",
    PYDANTIC_AI_NO_VERSION_CHECK="1",
    LANGSMITH_TRACING="false",
)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module")
def browser():
    from tests.support.browser import CHROMIUM, DRIVER, chromium  # Selenium is slow to import.

    if not CHROMIUM or not DRIVER:
        pytest.skip("needs chromium and chromedriver on PATH")
    with chromium() as session:
        yield session
