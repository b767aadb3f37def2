"""A refund agent: a refund of over 500 euros waits for a person. See docs/approvals.md."""

from langchain.agents import create_agent
from langchain_core.messages import AIMessage
from scripted import ScriptedSteps

from spex_agents import PlanRejected, Policy
from spex_agents.langchain import SpexMiddleware

REQUEST = "The lamp from order A-1042 arrived broken. Please refund it."
LIMIT = {"tool": "refund", "field": "amount", "max": 500, "otherwise": "ask"}
STORE = "sqlite:///spex.db"


def find_order(order: str) -> str:
    """Look up an order."""
    return f"Order {order}: one brass floor lamp, 750 EUR, paid by card."


def refund(order: str, amount: float) -> str:
    """Refund an order, in euros."""
    print(f"REFUNDED {amount:g} EUR for order {order}")
    return "Refunded."


def calls(tool, **args):
    return AIMessage("", tool_calls=[{"name": tool, "args": args, "id": f"call_{tool}"}])


def main():
    steps = [calls("find_order", order="A-1042"), calls("refund", order="A-1042", amount=750)]
    gate = SpexMiddleware(policy=Policy(limits=[LIMIT]), store=STORE, on_reject="ask", wait=300)
    agent = create_agent(ScriptedSteps(steps=steps), [find_order, refund], middleware=[gate])
    print(f"The agent is SCRIPTED. It is asked: {REQUEST}")
    print(f"Its refund waits for five minutes. Run: spex review serve --store {STORE}", flush=True)
    try:
        agent.invoke({"messages": [("user", REQUEST)]})
    except PlanRejected as rejection:
        print(f"BLOCKED {rejection.verdict}")


if __name__ == "__main__":
    main()
