"""A model behind a UM-Bridge server: JSON over HTTP, one point a request."""

import http.client
import itertools
import json
import re
import time
import urllib.error
import urllib.request
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import field_validator

from uqdist.errors import RunError, StudyError, listing, suggest
from uqdist.faults import SiteFault, is_passing
from uqdist.models.base import BlackBox, ModelWithTimeout, OutputNames, Values, digest
from uqdist.models.outputs import DEFAULT_OUTPUT, NoResult, Outputs, as_outputs

# Seconds to wait for a server that refuses connections, so that it may start or restart. Chosen by judgement.
COMES_UP_WITHIN = 60.0
# Seconds for the list of models. A server with one thread answers between two runs. Chosen by judgement.
_INFO_WITHIN = 600.0
_BUSY = (429, 503)  # With these statuses, a server says that it has not begun the run.
# The most bytes read from one answer. It protects the worker's memory from a faulty server. Chosen by
# judgement.
_MAX_ANSWER = 64 * 2**20


class UmBridgeModel(ModelWithTimeout):
    """A UM-Bridge server. Inputs are passed by position.

    `outputs` names each of the server's output vectors, or each of their values.
    """

    umbridge: str
    name: str | None = None
    config: dict[str, Any] = {}  # noqa: RUF012
    outputs: OutputNames = [DEFAULT_OUTPUT]  # noqa: RUF012

    @field_validator("umbridge")
    @classmethod
    def _is_address(cls, address: str) -> str:
        if not re.fullmatch(r"https?://[^\s/]+(/\S*)?", address):
            raise StudyError(f'should be an address such as "http://localhost:4242", got "{address}".')
        return address.rstrip("/")

    def load(self, folder: Path, inputs: list[str], indirect: Collection[str] = ()) -> BlackBox:
        return _Server(self, inputs)


class _Server(BlackBox):
    def __init__(self, model: UmBridgeModel, inputs: list[str]) -> None:
        super().__init__()
        self._model, self._inputs = model, inputs
        self.output_names, self.timeout, self.retries = model.outputs, model.timeout, model.retries
        self.fingerprint = {
            "the server's model": digest(model.name or ""),
            "the config": digest(json.dumps(model.config, sort_keys=True, default=str)),
            "the order of the inputs": digest(*inputs),
            "the list of outputs": digest(*model.outputs),
        }

    def take_discrete(self, categories: Mapping[str, Mapping[float, str]], whole: Collection[str]) -> None:
        for name in categories:
            cause = f"{name} is text, and UM-Bridge passes only numbers. List a number for each category."
            raise StudyError(cause, "umbridge")

    def check_runnable(self) -> None:
        self._layout  # noqa: B018

    @cached_property
    def _layout(self) -> tuple[dict[str, Any], list[int], list[int]]:
        """What every request says, and the sizes of the input and output vectors."""
        model = self._model
        try:
            names = self._ask("Info", None, timeout=_INFO_WITHIN)["models"]
            if model.name not in names and (model.name or len(names) != 1):
                raise StudyError(
                    f"name one of the server's models. {suggest(model.name or '', names)}", "model.name"
                )
            # A load balancer holds these requests until its job has started, however long that takes.
            request = {"name": model.name or names[0], "config": model.config}
            takes = list(self._ask("InputSizes", request, timeout=None)["inputSizes"])
            gives = list(self._ask("OutputSizes", request, timeout=None)["outputSizes"])
        except (NoResult, LookupError, TypeError) as error:
            raise RunError(f"{model.umbridge} is no UM-Bridge server: {error.args[0]}") from None
        if sum(takes) != len(self._inputs) + sum(len(each.offset) - 1 for each in self.arrays.values()):
            raise StudyError(
                f"the server takes {sum(takes)} values, and the study has {listing(self._inputs)}.", "inputs"
            )
        if len(model.outputs) not in (len(gives), sum(gives)):
            raise StudyError(
                f"the server gives vectors of sizes {gives}. Name each, or each value.", "model.outputs"
            )
        return request, takes, gives

    def run(self, values: Values) -> Outputs:
        request, takes, gives = self._layout
        flat = (x for name in self._inputs for x in np.ravel(values[name]).tolist())
        vectors = [list(itertools.islice(flat, size)) for size in takes]
        # The protocol does not say when a run starts, and the server may first make all the study's other
        # runs.
        timeout = self.timeout and self.timeout * self.runs_at_once
        answer = self._ask("Evaluate", {**request, "input": vectors}, timeout=timeout).get("output")
        if (
            not isinstance(answer, list)
            or [len(each) if isinstance(each, list) else -1 for each in answer] != gives
        ):
            raise NoResult(f"the server's answer does not have the sizes {gives}.", str(answer))
        names = self._model.outputs
        return as_outputs(
            dict(zip(names, answer if len(names) == len(gives) else itertools.chain(*answer), strict=True))
        )

    def _ask(self, route: str, body: dict[str, Any] | None, *, timeout: float | None) -> dict[str, Any]:
        data = None if body is None else json.dumps(body, default=str).encode()
        request = urllib.request.Request(
            f"{self._model.umbridge}/{route}", data, {"Content-Type": "application/json"}
        )
        text = self._fetch(request, timeout).decode(errors="replace")
        try:
            # The Python server writes its floats as Python does.
            answer = json.loads(
                re.sub(
                    r"(?<=[\[ ,-])(nan|inf)(?=[\],])",
                    lambda bare: {"nan": "NaN", "inf": "Infinity"}[bare[1]],
                    text,
                )
            )
        except (ValueError, RecursionError):
            answer = None
        if not isinstance(answer, dict):
            raise NoResult(f"the server answered: {' '.join(text[:200].split())}", text)
        if "error" in answer:
            raise NoResult(f"the server reported: {str(answer['error'])[:300]}", text)
        return answer

    def _fetch(self, request: urllib.request.Request, timeout: float | None) -> bytes:
        deadline = time.monotonic() + COMES_UP_WITHIN
        while True:
            try:
                with urllib.request.urlopen(request, timeout=timeout) as response:
                    return bytes(response.read(_MAX_ANSWER))
            except urllib.error.HTTPError as error:
                if error.code not in _BUSY:
                    return error.read(_MAX_ANSWER) or str(error).encode()
                if time.monotonic() > deadline:
                    raise SiteFault(f"{self._model.umbridge} answers: {error}", status=error.code) from None
            except urllib.error.URLError as error:  # the request never arrived, so the point is not the cause
                if time.monotonic() > deadline or not isinstance(error.reason, ConnectionError):
                    raise SiteFault(
                        f"cannot reach the server at {self._model.umbridge}: {error.reason}",
                        refused=not is_passing(error.reason) if isinstance(error.reason, OSError) else True,
                    ) from None
            except TimeoutError:
                raise NoResult(f"timed out after {timeout:g} s.") from None
            except (OSError, http.client.HTTPException) as error:
                raise NoResult(f"the server broke off: {error}") from None
            time.sleep(0.5)
