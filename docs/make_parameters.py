"""Print parameters.md from the declarations: python docs/make_parameters.py > docs/parameters.md"""

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.parameters import REQUIRED
from jaxbridge.core.request import SOLVER_KEYS
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.study.catalog import BRIDGES, TRAFFIC


def table(parameters: dict) -> list[str]:
    lines = ["", "| Key | Meaning | Values | Default | Plausible, in SI |", "|---|---|---|---|---|"]
    for name, each in parameters.items():
        default = "required" if each.default is REQUIRED else "" if each.default is None else str(each.default)
        allowed = each.allowed().replace(" or with a unit", "").replace("*", "·")
        plausible = "{:g} to {:g}".format(*each.plausible) if getattr(each, "plausible", None) else ""
        lines.append(f"| `{name}` | {each.meaning} | {allowed} | {default.lower()} | {plausible} |")
    return lines


def page() -> str:
    lines = ["# Parameters and quantities", "", "Made from the declarations by `docs/make_parameters.py`."]
    lines += ["", "## `[bridge]` of every type with modes", *table(Bridge.parameters)]
    for section, models in (("bridge", BRIDGES), ("traffic", TRAFFIC)):
        for kind, model in models.items():
            own = {name: each for name, each in model.parameters.items() if each is not Bridge.parameters.get(name)}
            lines += ["", f'## `[{section}]` of type "{kind}", `jaxbridge.{model.__name__}`', *table(own)]
            lines += ["", "| Quantity | Unit | Meaning |", "|---|---|---|"]
            lines += [f"| `{n}` | {q.unit.replace('*', '·')} | {q.meaning} |" for n, q in model.quantities.items()]
    lines += [
        "",
        "## `[solver]`, `jaxbridge.Solver`",
        *table(SOLVER_KEYS),
        "",
        "## `[check]`",
        *table(Rules.parameters),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
