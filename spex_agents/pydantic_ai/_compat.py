"""Every private name and hook of Pydantic AI that this adapter uses. `SpexCapability` checks them.

A hook that the framework has renamed would never be called, with no error.
"""

INTERNALS = {
    "pydantic_ai.capabilities:AbstractCapability": (
        "for_run get_ordering wrap_run after_run before_node_run after_node_run "
        "prepare_model_request after_model_request before_tool_validate on_tool_validate_error "
        "after_tool_validate wrap_tool_execute before_tool_execute on_tool_execute_error "
        "before_output_validate on_output_validate_error after_output_validate "
        "wrap_output_process before_output_process"
    ),
    "pydantic_ai:Agent": "iter",
    "pydantic_ai:RunContext": "_answered_by _event_stream_buffer _output_submitter",
    "pydantic_ai._agent_graph:SetFinalResult": "final_result",
    "pydantic_ai._output:ObjectOutputProcessor": "_function_schema",
}
# Pydantic AI can be installed without the `openai` package, and then has no such models.
OPENAI_INTERNALS = {"pydantic_ai.models.openai:OpenAIChatModel": "_missing_finish_reason"}
