"""Local experts for a response with kinks, kept up to date as runs arrive.

A search proposes labels for a minimum and for a maximum of experts, and chooses the space and the warp. The
experts replace the smooth fit while their leave-one-out log density is the higher one.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from uqdist.active_learning.refitting import RUNS_PER_INPUT, spaces_for
from uqdist.active_learning.settings import Learning
from uqdist.arrays import Floats, Ints
from uqdist.inputs.joint import Inputs
from uqdist.surrogates import soft_minimum
from uqdist.surrogates.local_experts import MOST_EXPERTS, LocalExperts, fit_experts, train_experts
from uqdist.surrogates.selection import Fit, SurrogateConfiguration, log_density
from uqdist.surrogates.warps import WARPS, Negated, Response, Warp, make_warp
from uqdist.system import System

# The numbers below are round values. All of them only save time.
# Experts are not tried while the smooth fit's leave-one-out errors are below this share of the deviation.
_SMOOTH_ENOUGH = 0.02
_MOSTLY_NOISE = 1.3  # Nor while they are below this multiple of its noise.
# The factors by which the design must grow before a search, and before a training.
_SEARCH_AFTER, _TRAIN_AFTER = 1.15, 1.04
_STEPS = 10  # Likelihood evaluations in a training.
_OUT_OF_REACH = 0.8  # Labels are not refined if they are behind the smooth fit by this much for each run.
_FAR_AHEAD = 0.4  # With this lead for each run, the smooth fit is no longer trained.
_RESCALE_AFTER = 1.4  # The growth of the design before the space and the warp are chosen anew.
_FEW = 5  # Curved parts in a proposal.


@dataclass(frozen=True)
class _Proposal:
    labels: Ints
    is_minimum: bool
    space: str
    warp_name: str
    warp: Warp
    hyperparameters: Floats
    log_density: float


class ExpertRefitter:
    def __init__(self, inputs: Inputs, settings: Learning, device: torch.device) -> None:
        self._spaces, self._device = spaces_for(inputs, settings), device
        self._warps = WARPS if settings.warp == "auto" else [settings.warp]
        self._best: tuple[_Proposal, LocalExperts] | None = None
        self._labels: dict[bytes, int] = {}
        self._searched_at = self._trained_at = self._scaled_at = 0
        self._in_use = self._led_at_search = self.are_far_ahead = False

    def fit(self, u: Floats, response: Response, smooth: Fit) -> System[tuple[Fit, Response]] | None:
        """Each expert with its own runs. None if the `smooth` fit is better."""
        has_fallen_behind = self._led_at_search and not self._in_use  # A new run may have upset the labels.
        is_settled = self._best is None or (self.are_far_ahead and len(self._best[1].experts) <= _FEW)
        growth = _TRAIN_AFTER if has_fallen_behind else _SEARCH_AFTER ** (1 + is_settled)
        search = len(u) >= max(growth * self._searched_at, RUNS_PER_INPUT * (u.shape[1] + 1))
        error = smooth.surrogate.leave_one_out()[0].std()
        is_smooth = error <= max(_SMOOTH_ENOUGH * smooth.values.std(), _MOSTLY_NOISE * smooth.surrogate.noise)
        if not (self._in_use or has_fallen_behind) and (is_smooth or not search):
            return None
        # The score of a smooth fit leaves out the constant of the normal density.
        to_beat = log_density(smooth, response) - len(u) * math.log(2 * math.pi) / 2
        self._best = self._best and self._updated(*self._best, u, response)
        if search:
            self._searched_at = len(u)
            self._best = self._search(u, response, smooth, to_beat - _OUT_OF_REACH * len(u))
        lead = self._best[0].log_density - to_beat if self._best else -math.inf
        self._in_use, self.are_far_ahead = lead > 0, lead > _FAR_AHEAD * len(u)
        self._led_at_search = self._in_use if search else self._led_at_search
        if self._best is None:
            return None
        best, fit = self._best
        self._labels = dict(zip((each.tobytes() for each in u), fit.labels.tolist(), strict=True))
        configuration = SurrogateConfiguration("local experts", best.space, best.warp_name)
        members: list[System[tuple[Fit, Response]] | tuple[Fit, Response]] = [
            (
                Fit(configuration, self._spaces[best.space], best.warp, each.process, fit.y[each.own]),
                response[each.own],
            )
            for each in fit.experts
        ]
        return System(best.is_minimum, members) if self._in_use else None

    def _trained(
        self,
        u: Floats,
        response: Response,
        labels: Ints,
        is_minimum: bool,
        space: str,
        warp_name: str,
        start: Floats | None = None,
    ) -> _Proposal | None:
        """None if the warp does not suit, or if only one expert is left."""
        x = self._spaces[space](u)
        terms, members = np.column_stack([np.ones(len(x)), x]), labels == np.unique(labels)[:, None]
        planes = np.hstack([np.linalg.qr(terms * own[:, None])[0][:, : own.sum()] for own in members])
        if len(members) == 1 or (warp := make_warp(warp_name, response, planes)) is None:
            return None
        warp = warp if is_minimum else Negated(warp)
        hyperparameters, score = train_experts(
            x, warp.apply(response), labels, self._device, start=start, steps=_STEPS
        )
        score += float(warp.log_slope(response).sum())
        return _Proposal(labels, is_minimum, space, warp_name, warp, hyperparameters, score)

    def _fitted(
        self,
        proposal: _Proposal,
        u: Floats,
        response: Response,
        sweeps: int,
        earlier: LocalExperts | None = None,
    ) -> tuple[_Proposal, LocalExperts]:
        x, y = self._spaces[proposal.space](u), proposal.warp.apply(response)
        fit = fit_experts(x, y, proposal.labels, proposal.hyperparameters, self._device, earlier)
        fit = fit.without_needless(self._device).relabelled(self._device, sweeps=sweeps)
        score = fit.log_density + float(proposal.warp.log_slope(response).sum())
        return dataclasses.replace(proposal, labels=fit.labels, log_density=score), fit

    def _retrained(self, old: _Proposal, u: Floats, response: Response) -> _Proposal:
        return (
            self._trained(
                u, response, old.labels, old.is_minimum, old.space, old.warp_name, old.hyperparameters
            )
            or old
        )

    def _updated(
        self, last: _Proposal, fit: LocalExperts, u: Floats, response: Response
    ) -> tuple[_Proposal, LocalExperts] | None:
        """With the new runs. None if one of them lies outside the range of the warp."""
        with np.errstate(all="ignore"):
            y = last.warp.apply(response)
        if (
            not np.isfinite(y).all()
            or (np.sign(y) != np.sign(response.g) * (1 if last.is_minimum else -1)).any()
        ):
            return None
        labels = np.array([self._labels.get(each.tobytes(), -1) for each in u])
        if (new := labels < 0).any():
            labels[new] = fit.labels_for(self._spaces[last.space](u[new]), y[new])
        proposal = dataclasses.replace(last, labels=labels)
        if len(u) >= _TRAIN_AFTER * self._trained_at:
            self._trained_at, proposal = len(u), self._retrained(proposal, u, response)
        return self._fitted(proposal, u, response, 2, fit)

    def _search(
        self, u: Floats, response: Response, smooth: Fit, least: float
    ) -> tuple[_Proposal, LocalExperts] | None:
        last = self._best[0] if self._best else None
        space, warp_name = (
            (last.space, last.warp_name) if last else (smooth.configuration.space, self._warps[0])
        )
        y = last.warp.apply(response) * (1 if last.is_minimum else -1) if last else response.g
        proposals = [
            self._trained(u, response, labels, is_minimum, space, warp_name)
            for is_minimum, labels in self._proposed_labels(self._spaces[space](u), y)
        ]
        found = [self._best] if self._best else []
        for proposal in sorted(filter(None, proposals), key=lambda each: -each.log_density)[:2]:
            if proposal.log_density > least:
                relabelled = self._retrained(self._fitted(proposal, u, response, 4)[0], u, response)
                found.append(self._fitted(relabelled, u, response, 4))
        if not found:
            return None
        best = max(found, key=lambda each: each[0].log_density)
        if len(u) < _RESCALE_AFTER * self._scaled_at:
            return best
        self._scaled_at = len(u)
        other = self._best_scale(best[0], u, response)
        if other and (other.space, other.warp_name) != (space, warp_name):
            best = max(best, self._fitted(other, u, response, 4), key=lambda each: each[0].log_density)
        return best

    def _best_scale(self, proposal: _Proposal, u: Floats, response: Response) -> _Proposal | None:
        """The same labels, with the best space and then the best warp."""

        def best_of(scales: list[tuple[str, str]]) -> _Proposal | None:
            trained = (
                self._trained(u, response, proposal.labels, proposal.is_minimum, *each) for each in scales
            )
            return max(filter(None, trained), key=lambda each: each.log_density, default=None)

        best = (
            best_of([(space, proposal.warp_name) for space in self._spaces])
            if len(self._spaces) > 1
            else proposal
        )
        return best and best_of([(best.space, warp) for warp in self._warps])

    def _proposed_labels(self, x: Floats, y: Floats) -> Iterator[tuple[bool, Ints]]:
        """Of a few curved parts and of many flat ones, from random planes or from the last experts."""
        rng = np.random.default_rng(len(x))
        most = min(MOST_EXPERTS, len(x) // (x.shape[1] + 2))
        for is_minimum in [self._best[0].is_minimum] if self._best and self._in_use else [True, False]:
            signed = y if is_minimum else -y
            curved = [soft_minimum.random_planes(x, signed, min(_FEW, most), rng)]
            flat = soft_minimum.random_planes(x, signed, most, rng)
            if self._best and self._best[0].is_minimum == is_minimum and len(self._best[1].experts) > 1:
                flat, smallest = self._best[1].left_out[0], np.bincount(self._best[1].labels).argmin()
                curved.append(np.delete(flat, smallest, axis=1))
            proposed = [
                soft_minimum.annealed(x, signed, each, amplitude=soft_minimum.CURVED) for each in curved
            ]
            flat = soft_minimum.annealed(x, signed, flat, amplitude=soft_minimum.FLAT)
            proposed.append(
                soft_minimum.improved(x, signed, flat, rng, rounds=most * x.shape[1] // 5, most=most)
            )
            yield from ((is_minimum, values.argmin(axis=1)) for values in proposed)
