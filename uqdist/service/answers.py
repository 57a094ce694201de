"""The forms of the API's answers. They make its OpenAPI description."""

from typing import Any, Literal

from pydantic import BaseModel, Field

Status = Literal[
    "queued",
    "running",
    "cancelled",
    "error",
    "converged",
    "complete",
    "budget-exhausted",
    "no-failure-found",
    "unreliable",
]


class Runs(BaseModel):
    """The runs that the study has asked for or used. `failed` counts those without a result."""

    finished: int
    failed: int
    pending: int


class Driver(BaseModel):
    host: str
    pid: int


class Fault(BaseModel):
    reason: str
    time: float = Field(description="Unix time.")


class ListedStudy(BaseModel):
    id: str
    name: str
    changes: list[str] = Field(description="As given with `--set`.")
    status: Status
    priority: int
    submitted: float = Field(description="Unix time.")
    ended: float | None = Field(description="Unix time.")
    runs: Runs
    summary: str = Field(description="The estimate or the result, in words.")
    warnings: list[str]
    driver: Driver | None
    waiting: str | None = Field(description="Why nothing is happening.")
    last_fault: Fault | None = Field(description="The last passing fault.")
    error: str | None = Field(description="Why a study with the status `error` could not go on.")


class StudyStatus(ListedStudy):
    """It has the keys of `uqdist status --json`."""

    estimate: dict[str, Any] | None
    result: dict[str, Any] | None = Field(
        default=None, description="What `uqdist run --json` prints. It is left out until there is a result."
    )


class StudyList(BaseModel):
    studies: list[ListedStudy] = Field(description="The last submitted comes first.")
    total: int
    next: str | None = Field(description="The value of `before` for the next page, if there is one.")


class Health(BaseModel):
    status: Literal["ok"]


class Refusal(BaseModel):
    detail: str = Field(description="The whole message.")
    file: str = Field(default="", description="For a wrong study: the file, the key and the cause apart.")
    key: str = ""
    cause: str = ""
