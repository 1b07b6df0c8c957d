"""An input of a study: a number, or a law such as `weibull(shape=1.5, scale=600)`."""

import ast
import math
from collections.abc import Callable, Mapping

from scipy import stats

from beaconwatch.studies.uncertainty_formulas import Formula, parse
from beaconwatch_engine.errors import InputError
from beaconwatch_engine.uncertainty.inputs import Law


def _lognormal(mean: float, deviation: float) -> Law:
    spread = 1 + (deviation / mean) ** 2
    return stats.lognorm(math.sqrt(math.log(spread)), scale=mean / math.sqrt(spread))


# Parameters are always named, since a rate is so easily taken for a scale.
_LAWS: dict[str, dict[tuple[str, ...], Callable[..., Law]]] = {
    "normal": {("mean", "deviation"): stats.norm},
    "lognormal": {
        ("mu", "sigma"): lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
        ("mean", "deviation"): _lognormal,
    },
    "uniform": {("low", "high"): lambda low, high: stats.uniform(low, high - low)},
    "triangular": {
        ("low", "mode", "high"): lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low)
    },
    "exponential": {
        ("rate",): lambda rate: stats.expon(scale=1 / rate),
        ("scale",): lambda scale: stats.expon(scale=scale),
    },
    "gamma": {
        ("shape", "rate"): lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        ("shape", "scale"): lambda shape, scale: stats.gamma(shape, scale=scale),
    },
    "weibull": {("shape", "scale"): lambda shape, scale: stats.weibull_min(shape, scale=scale)},
}
_POSITIVE = ("deviation", "sigma", "rate", "scale", "shape")


def read_law(text: str, fixed: Mapping[str, float], where: str) -> Law:
    """Its parameters may be formulas of the fixed inputs."""
    match parse(text, where):
        case ast.Call(ast.Name(name), unnamed, keywords) if name in _LAWS:
            forms = _LAWS[name]
        case ast.Call(ast.Attribute(ast.Name("scipy"), name), unnamed, keywords):
            forms = _scipy_forms(name, where)
        case _:
            laws = ", ".join(_LAWS)
            raise InputError(f"`{where}` must be a number or a law: {laws}, or one such as scipy.beta(a=2, b=5)")
    given = {str(one.arg): _number(one.value, fixed, f"{where}.{one.arg}") for one in keywords}
    form = next((form for form in forms if sorted(form) == sorted(str(one.arg) for one in keywords)), None)
    if unnamed or form is None:
        ways = " or ".join(f"{name}({', '.join(f'{key}=…' for key in form)})" for form in forms)
        raise InputError(f"`{where}`: write {ways}")
    for key, value in given.items():
        if key in _POSITIVE and value <= 0:
            raise InputError(f"`{where}`: `{key}` is {value:g}, and must be above 0")
    if given.keys() >= {"low", "high"} and given["low"] >= given["high"]:
        raise InputError(f"`{where}`: `low` must be below `high`")
    try:
        return forms[form](*(given[key] for key in form))
    except (ArithmeticError, ValueError, TypeError, IndexError):
        raise InputError(f"`{where}`: {name} does not take these parameters") from None


def _scipy_forms(name: str, where: str) -> dict[tuple[str, ...], Callable[..., Law]]:
    family = vars(stats).get(name)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"`{where}`: scipy.stats has no distribution of one variable called `{name}`")
    shapes = tuple(family.shapes.replace(",", " ").split()) if family.shapes else ()
    placings = [(), ("loc",), *([("scale",), ("loc", "scale")] if isinstance(family, stats.rv_continuous) else [])]

    def maker(form: tuple[str, ...]) -> Callable[..., Law]:
        return lambda *values: family(**dict(zip(form, values, strict=True)))

    return {shapes + placing: maker(shapes + placing) for placing in placings}


def _number(tree: ast.expr, fixed: Mapping[str, float], where: str) -> float:
    formula = Formula(tree, where)
    if unknown := formula.names - fixed.keys():
        raise InputError(f"`{where}` uses `{min(unknown)}`, which is not an input with a fixed value")
    if not math.isfinite(value := float(formula(fixed))):
        raise InputError(f"`{where}` is not a finite number")
    return value
