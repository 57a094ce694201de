"""A JSON Schema of the study file, for completion in editors. It is made from the settings themselves."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from uqdist.analyses.base import Analysis
from uqdist.execution.clusters import Cluster
from uqdist.inputs.data.measurements import Measured
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.distributions.families import FAMILIES
from uqdist.inputs.fields.random_field import RandomField
from uqdist.models.base import Model
from uqdist.settings import Choice, Settings

Schema = dict[str, Any]
_NUMBER, _TEXT = {"type": "number"}, {"type": "string"}
_PAIR = {"type": "array", "items": _NUMBER, "minItems": 2, "maxItems": 2}


class _AsWritten(GenerateJsonSchema):
    """A key that is converted before it is checked also takes the forms that users write."""

    def function_before_schema(self, schema: Any) -> Schema:
        inner = self.generate_inner(schema["schema"])
        if schema["function"]["function"].__name__ in ("_whole", "of"):
            return inner
        if "items" not in inner:
            return {"anyOf": [inner, {"type": ["string", "object"]}]}
        one = {"anyOf": [inner["items"], _TEXT]} if "$ref" in inner["items"] else inner["items"]
        return {"anyOf": [inner | {"items": one}, one]}

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])  # TOML has no null

    def default_schema(self, schema: Any) -> Schema:
        return (
            self.generate_inner(schema["schema"])
            if schema.get("default") is None
            else super().default_schema(schema)
        )

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return _TEXT  # a function, which a file gives by name

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _summary(docstring: str) -> str:
    """Return the text before the first NumPy section or example."""
    return re.split(r"^\w[\w ]*\n-{3,}$|>>>", docstring, maxsplit=1, flags=re.MULTILINE)[0].strip()


def _leaves(choice: type[Choice]) -> Iterator[tuple[dict[str, list[str]], list[str], type[Choice]]]:
    """The keys' values that choose a concrete class, which of these keys are needed, and the class."""
    classes = {name: choice.variant(name) for name in choice.variants}
    for place, each in enumerate(dict.fromkeys(classes.values())):
        chosen = {choice.chosen_by: [name for name in classes if classes[name] is each]}
        for more, needed, leaf in _leaves(each) if "variants" in vars(each) else [({}, [], each)]:
            yield chosen | more, needed + [choice.chosen_by] * bool(place), leaf


class _Builder:
    def __init__(self) -> None:
        self.definitions: Schema = {}

    def table(self, settings: type[Settings], **replaced: Schema) -> Schema:
        schema = settings.model_json_schema(schema_generator=_AsWritten)
        self.definitions |= schema.pop("$defs", {})
        for each in self.definitions.values():
            each["description"] = _summary(each.get("description", ""))
        schema["properties"] |= replaced
        schema["description"] = _summary(inspect.getdoc(settings) or "")
        return schema

    def choice(self, family: type[Choice]) -> Schema:
        tables = []
        for chosen, needed, leaf in _leaves(family):
            keys = {key: {"enum": names} for key, names in chosen.items() if key in leaf.model_fields}
            table = self.table(leaf, **keys)
            needed = [key for key in needed if key in keys]
            tables.append(table | {"required": [*table.get("required", []), *needed]})
        return {"anyOf": tables}

    def input(self) -> Schema:
        fuzzy = {"type": "array", "minItems": 2}
        design = _only(design=_PAIR, step=_NUMBER)
        ranged = [_NUMBER, _PAIR, _only(fuzzy=fuzzy), design]
        parameter = {"anyOf": [*ranged, {"type": "object", "required": ["distribution"]}]}
        pbox, cdf = {"enum": ["parametric", "free"]}, {"type": ["object", "array"]}
        names = {"anyOf": [{"enum": list(FAMILIES)}, _TEXT]}
        parameters = {
            key: parameter for forms in FAMILIES.values() for form in forms for key in (*form.keys, "cov")
        }
        distribution: dict[str, Schema] = {"truncate": _PAIR, "pbox": pbox, **parameters}
        weighted = {
            "intervals": {"type": "array", "items": {"anyOf": [_PAIR, _only(fuzzy=fuzzy)]}},
            "weights": {"type": "array", "items": _NUMBER},
        }
        source = {"type": ["string", "array"]}
        measured = self.table(
            Measured,
            data=source,
            column=source,
            error={"anyOf": [_NUMBER, _only(fuzzy=fuzzy)]},
            **distribution,
        )
        return {
            "anyOf": [
                _NUMBER,
                # SciPy's distributions have parameters of their own.
                _only(distribution=names, **distribution) | {"additionalProperties": parameter},
                measured | {"additionalProperties": parameter},
                self.table(RandomField, mean={"anyOf": ranged}, mesh=source, measurements=source),
                _only(
                    values={"anyOf": [{"type": "array", "items": each} for each in (_NUMBER, _TEXT)]},
                    probabilities={"type": "array", "items": _NUMBER},
                ),
                _only(expression=_TEXT),
                design,
                _only(interval=_PAIR, pbox=pbox),
                _only(fuzzy=fuzzy, pbox=pbox),
                _only(**weighted, pbox=pbox),
                _only(
                    sources={"type": "array", "items": {"anyOf": [_only(**weighted), _only(interval=_PAIR)]}},
                    pbox=pbox,
                ),
                _only(envelope={"type": "array", "items": cdf}),
                _only(lower_cdf=cdf, upper_cdf=cdf),
            ]
        }


def _only(**properties: Schema) -> Schema:
    """A table of these keys, of which the first is required."""
    return {
        "type": "object",
        "properties": properties,
        "required": list(properties)[:1],
        "additionalProperties": False,
    }


def study_schema() -> Schema:
    builder = _Builder()
    study = _only(
        inputs={"type": "object", "additionalProperties": builder.input()},
        model=builder.choice(Model),
        analysis=builder.choice(Analysis),
        correlation=builder.table(Correlation),
        cluster={"anyOf": [_TEXT, *builder.choice(Cluster)["anyOf"]]},
        seed={"type": "integer", "minimum": 0, "default": 0},
        store=_TEXT,
    )
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A uqdist study"}
    return head | study | {"required": ["inputs", "model", "analysis"], "$defs": builder.definitions}
