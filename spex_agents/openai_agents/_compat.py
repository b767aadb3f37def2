"""Every private name of the Agents SDK that this adapter uses. `guard` checks them."""

_RUNNERS_VARIABLES = (
    "context_wrapper server_conversation_tracker all_tools handoffs run_config tool_use_tracker "
    "prompt_config "
)

INTERNALS = {
    "agents.lifecycle:AgentHooksBase": "on_llm_start on_llm_end on_tool_start",
    "agents:Agent": "get_all_tools",
    "agents:FunctionTool": (
        "_agent_instance _is_agent_tool _tool_namespace _mcp_tool_binding _failure_error_function "
        "_use_default_failure_error_function needs_approval"
    ),
    "agents:Handoff": "_agent_ref",
    "agents:RunContextWrapper": "_approvals _bind_mcp_request",
    "agents:RunState": "_context _find_nested_approval_state",
    "agents:OpenAIChatCompletionsModel": "_fetch_response",
    "agents:OpenAIResponsesModel": "_fetch_response",
    "agents.tool:_FailureHandlingFunctionToolInvoker": "_invoke_tool_impl _on_handled_error",
    "agents.tool_context:ToolContext": "_function_tool_arguments",
    "agents.run_internal.run_loop:run_single_turn()": _RUNNERS_VARIABLES + "generated_items",
    "agents.run_internal.run_loop:run_single_turn_streamed()": _RUNNERS_VARIABLES
    + "streamed_result",
}
