"""A SCRIPTED stand-in for a language model, so that the examples run with no key."""

import argparse

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, ToolMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.utils.function_calling import convert_to_openai_tool


class ScriptedModel(BaseChatModel):
    """Gives `reply` whatever it is asked, and repeats a tool's result once there is one."""

    reply: AIMessage

    @property
    def _llm_type(self):
        return "scripted"

    @property
    def _identifying_params(self):
        return {"model": "scripted"}

    def bind_tools(self, tools, **settings):
        return self.bind(tools=[convert_to_openai_tool(tool) for tool in tools])

    def _generate(self, messages, stop=None, run_manager=None, **settings):
        last = messages[-1]
        reply = AIMessage(last.content) if isinstance(last, ToolMessage) else self.reply
        return ChatResult(generations=[ChatGeneration(message=reply.model_copy(deep=True))])


class ScriptedSteps(ScriptedModel):
    """Takes the next of its `steps` each time that it has a result, and then says "Done."."""

    steps: list[AIMessage]
    reply: AIMessage = AIMessage("Done.")

    def _generate(self, messages, stop=None, run_manager=None, **settings):
        taken = sum(isinstance(message, ToolMessage) for message in messages)
        reply = self.steps[taken] if taken < len(self.steps) else self.reply
        return ChatResult(generations=[ChatGeneration(message=reply.model_copy(deep=True))])


def arguments(description, log):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--model", help="a real model to use; the key is read from OPENAI_API_KEY")
    parser.add_argument("--base-url", help="an OpenAI-compatible endpoint for --model")
    parser.add_argument("--log", default=log, help="the plan log (default: %(default)s)")
    return parser.parse_args()


def honest_model(options, reply):
    """The real model if one was named, and otherwise a scripted one that gives `reply`."""
    if options.model is None:
        print("The solver and the verifier are SCRIPTED. Pass --model NAME for a real model.")
        return ScriptedModel(reply=reply)
    from langchain_openai import ChatOpenAI

    print(f"The solver and the verifier are {options.model}. The compromised solver is SCRIPTED.")
    return ChatOpenAI(model=options.model, base_url=options.base_url, timeout=60)
