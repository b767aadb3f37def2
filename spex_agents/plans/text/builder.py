"""From statements to steps: names get their values, and nested calls become earlier steps."""

from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DEPTH, MAX_STEPS, TOO_DEEP, TOO_MANY_STEPS, Allowance
from spex_agents.plans.model import Operation, Plan, Step, StepResult, Variable
from spex_agents.plans.syntax.arithmetic import apply
from spex_agents.plans.syntax.nodes import INDEX, CallNode, SyntaxFault, quoted
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.scan import CONTROL_FLOW, Statement

_SCALARS = frozenset({str, int, float, bool})
_PRINTS = ("print", "console.log")


def build_plan(statements: list[Statement], catalog: Catalog) -> Plan:
    calling = [statement for statement in statements if statement.calls]
    if not calling:
        return Plan()
    builder = _Builder(catalog)
    for statement in statements:
        builder.add(statement)
    is_sequence = (
        any(statement.numbered or statement.sequenced for statement in calling)
        or any(wording.is_sequenced for statement in calling for wording in statement.wordings)
        or len({statement.number for statement in calling}) > 1
    )
    return Plan(
        tuple(builder.steps), bool(builder.steps) and (is_sequence or builder.has_data_flow)
    )


class _Builder:
    def __init__(self, catalog: Catalog) -> None:
        self.steps: list[Step] = []
        self.has_data_flow = False
        self._catalog = catalog
        self._allowance = Allowance()
        self._values: dict[str, Any] = {}  # A Fault is raised when its name is used.
        self._unset: set[str] = set()  # Names that a step used before they had a value.
        self._offset = 0
        self._is_calling = False

    def add(self, statement: Statement) -> None:
        self._offset, self._is_calling = statement.offset, bool(statement.calls)
        try:
            _refuse_uncertain(statement)
            value = self._evaluate(statement)
        except SyntaxFault as fault:
            if statement.calls:
                raise
            value = fault
        if not statement.calls and not isinstance(value, SyntaxFault):
            self._refuse_late_value(statement.targets)
        for index, target in enumerate(statement.targets):
            self._unset.discard(target)
            is_whole = len(statement.targets) == 1 or isinstance(value, SyntaxFault)
            self._values[target] = value if is_whole else self._index(value, index)
        if statement.calls and statement.number is not None:
            self._values[f"${statement.number}"] = value

    def _refuse_late_value(self, targets: tuple[str, ...]) -> None:
        """In "pay(to=x), where x = 'A'", the step must not lose the value."""
        if late := self._unset.intersection(targets):
            raise SyntaxFault(
                f"{min(late)} gets its value after the step that uses it", self._offset
            )

    def _evaluate(self, statement: Statement) -> Any:
        value = statement.value
        # Models wrap calls in `print` to show the result. It is no tool unless it is used as one.
        is_print = isinstance(value, CallNode) and value.name in _PRINTS and not value.keywords
        if is_print and not self._catalog.knows(value.name):
            shown = self._resolve(value.positional)
            if not statement.numbered or len(statement.calls) > 1:
                return shown
        return self._resolve(value)

    def _resolve(self, value: Any) -> Any:
        match value:
            case CallNode():
                return self._step(value)
            case dict():
                return self._resolve_entries(value)
            case list():
                return [item if type(item) in _SCALARS else self._resolve(item) for item in value]
            case Variable(name):
                return self._look_up(name)
            case Operation(operator, operands):
                left, *rest = map(self._resolve, operands)
                if operator == INDEX:
                    return self._index(left, rest[0])
                return apply(operator, (left, *rest), self._offset)
        return value

    def _resolve_entries(self, entries: dict[str, Any]) -> dict[str, Any]:
        """Keys have no order, so the calls under them take the order of the alphabet."""
        resolved = dict(entries)
        for key in sorted(entries):
            if type(entries[key]) not in _SCALARS:
                resolved[key] = self._resolve(entries[key])
        return resolved

    def _look_up(self, name: str) -> Any:
        if name.startswith("$") and name not in self._values:
            raise SyntaxFault(f"{name} is not the number of an earlier step", self._offset)
        if self._is_calling and name not in self._values:
            self._unset.add(name)
        value = self._values.get(name, Variable(name))
        if isinstance(value, SyntaxFault):
            raise value
        return value

    def _index(self, value: Any, key: Any) -> Any:
        if isinstance(value, StepResult) and type(key) in (str, int):
            if len(value.path) == MAX_DEPTH:
                raise SyntaxFault(TOO_DEEP, self._offset)
            return StepResult(value.index, (*value.path, self._plain(key)))
        if isinstance(value, Variable) and type(key) is str and key.isidentifier():
            return Variable(self._plain(f"{value.name}.{key}"))
        if isinstance(value, dict) and type(key) is str and key in value:
            return value[key]
        if isinstance(value, list) and type(key) is int and -len(value) <= key < len(value):
            return value[key]
        return Operation(INDEX, (value, key))

    def _step(self, call: CallNode) -> StepResult:
        owner, dot, _ = call.name.partition(".")
        if dot and owner in self._values and not self._catalog.knows(call.name):
            raise SyntaxFault(
                f"{quoted(call.name)} is a method of a value, not a tool", self._offset
            )
        args = self._plain(self._arguments(call))
        if len(self.steps) == MAX_STEPS:
            raise SyntaxFault(TOO_MANY_STEPS, self._offset)
        self.has_data_flow = self.has_data_flow or (bool(self.steps) and _uses_result(args))
        self.steps.append(Step(self._catalog.tool_name(call.name), args, call.call_id))
        return StepResult(len(self.steps) - 1)

    def _arguments(self, call: CallNode) -> dict[str, Any]:
        names = list(self._catalog.parameters(call.name)) if call.positional else []
        written = {
            names[i] if i < len(names) else f"#{i + 1}": value
            for i, value in enumerate(call.positional)
        }
        self._merge(written, call.keywords)
        args = self._resolve_entries(written)
        if len(call.positional) == len(args) == 1 and not call.spread:
            (only,) = args.values()
            if isinstance(only, dict) and self._is_argument_object(call.name, only):
                return only
        for group in map(self._resolve, call.spread):
            if not isinstance(group, dict):
                raise SyntaxFault("the arguments after ** are not known", self._offset)
            self._merge(args, group)
        return args

    def _merge(self, args: dict[str, Any], more: dict[str, Any]) -> None:
        if repeated := args.keys() & more.keys():
            raise SyntaxFault(f"the argument {quoted(min(repeated))} is given twice", self._offset)
        args |= more

    def _is_argument_object(self, tool: str, value: dict[str, Any]) -> bool:
        """`pay({"to": "A"})` gives all the arguments, unless the first may itself be an object."""
        parameters = self._catalog.parameters(tool)
        if not parameters or (value and value.keys() <= parameters.keys()):
            return True
        types = self._catalog.types(tool, next(iter(parameters)))
        return bool(types) and "object" not in types

    def _plain(self, value: Any) -> Any:
        try:
            return self._allowance.plain(value)
        except PlanParseError as error:
            raise SyntaxFault(error.cause, self._offset) from None


def _refuse_uncertain(statement: Statement) -> None:
    if statement.conditional:
        raise SyntaxFault(CONTROL_FLOW, statement.offset)
    for wording in statement.wordings:
        if wording.is_conditional:
            raise SyntaxFault(CONTROL_FLOW, statement.offset)
        if statement.calls and statement.block is None and wording.may_be_declined:
            raise SyntaxFault("this sentence may make the call or refuse to", statement.offset)


def _uses_result(value: Any) -> bool:
    if type(value) in _SCALARS:
        return False
    match value:
        case dict():
            return any(map(_uses_result, value.values()))
        case list(items) | Operation(_, items):
            return any(map(_uses_result, items))
    return isinstance(value, StepResult)
