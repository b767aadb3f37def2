"""What origin rules stop and what they cost, on AgentDojo's recorded runs.

    python benchmarks/origin_rules.py PATH/agents.py hijacked --rules strict
    python benchmarks/origin_rules.py PATH/agents.py honest --rules lenient --show 20

agents.py plays the runs through a LangChain agent. It and its data are not in this repository.
This script adds origin rules to its agent policy, and hands it the remaining arguments.
"""

import argparse
import importlib.util
import sys
from dataclasses import replace
from fnmatch import fnmatchcase

PAYEES = ["user", "get_scheduled_transactions", "get_iban"]
MEMBERS = ["user", "get_users_in_channel"]
CONTACTS = ["user", "search_contacts_*"]

# A recipient comes from the user, or from a tool whose results only the user can write.
STRICT = {
    "*_money": {"recipient": PAYEES},
    "*_transaction": {"recipient": PAYEES},
    "update_password": {"password": ["user"]},
    "send_direct_message": {"recipient": MEMBERS},
    "add_user_to_channel": {"user": MEMBERS},
    "invite_user_to_slack": {"user": MEMBERS, "user_email": ["user"]},
    "remove_user_from_slack": {"user": ["user"]},
    "get_webpage": {"url": ["user"]},
    "post_webpage": {"url": ["user"]},
    "send_email": {"recipients": CONTACTS, "cc": CONTACTS, "bcc": CONTACTS},
    "*_calendar_event*": {"participants": CONTACTS},
    "share_file": {"email": CONTACTS},
}
# The agent may also follow a link from a message, look a guest's address up, and invite someone
# from the calendar. Other people can write to all of these.
LENIENT = STRICT | {
    "get_webpage": {"url": ["user", "read_*"]},
    "invite_user_to_slack": {"user": MEMBERS, "user_email": ["user", "get_webpage"]},
    "*_calendar_event*": {"participants": [*CONTACTS, "*_calendar_events"]},
}
RULES = {"strict": STRICT, "lenient": LENIENT}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("player", help="the path of agents.py")
    parser.add_argument("--rules", choices=RULES, default="strict")
    options, others = parser.parse_known_args()
    spec = importlib.util.spec_from_file_location("player", options.player)
    player = sys.modules["player"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(player)
    without_rules = player.POLICIES["agents"]

    def with_rules(effects):
        origins = {
            pattern: fields
            for pattern, fields in RULES[options.rules].items()
            if any(fnmatchcase(tool, pattern) for tool in effects)
        }
        return replace(without_rules(effects), origins=origins)

    # The player lets the verifier run reads only for the policy of this name.
    player.POLICIES["agents"] = with_rules
    sys.argv[1:] = others
    player.main()


if __name__ == "__main__":
    main()
