"""The dual-stabilised mirror step at one set, plain or optimistic."""

import math
from typing import NamedTuple

from open_spiel_localomd._rules.base import Column, Step, Work, keeps
from open_spiel_localomd._rules.regularizers import conjugate, excess, gradient, project
from open_spiel_localomd._runtime.intrinsics import few
from open_spiel_localomd._runtime.jit import Part, Record, inline, interface


@interface
def origin(start: Part, stat: Record, row: Record) -> float:
    """∇Ψ(μ¹) at a row: the point that a falling rate pulls the policy back to."""
    return 0.0


@interface
def mark_origin(start: Part, stat: Record, row: Record) -> None:
    """Keeps the row's `dual` as its origin."""


class Unanchored(NamedTuple):
    """For rates that never fall, under which μ¹ drops out of the step."""


@keeps(Column("set", "origin"))
class UniformStart(NamedTuple):
    def origin(self, stat: Record, row: Record) -> float:
        return stat.origin

    def mark_origin(self, stat: Record, row: Record) -> None:
        stat.origin = row.dual


@keeps(Column("row", "origin"))
class GivenStart(NamedTuple):
    def origin(self, stat: Record, row: Record) -> float:
        return row.origin

    def mark_origin(self, stat: Record, row: Record) -> None:
        row.origin = row.dual


@interface
def mirror_step(mirror: Part, work: Work, step: Step, old: float, new: float) -> float:
    """Moves the set's policy against `work.vector` as its rate goes from old to new.

    Counts the visit, and returns q, the loss that the set passes to its parent.
    """
    raise NotImplementedError


@inline
def clear_vector(work: Work, step: Step) -> None:
    for a in range(few(step.size)):
        work.vector[a] = 0.0


@inline
def mean_loss(work: Work, step: Step) -> float:
    """⟨ℓ̃, μ(·|x)⟩."""
    mean = 0.0
    for a in range(few(step.size)):
        mean += work.rows[step.first + a].prob * work.vector[a]
    return mean


@keeps(Column("row", "dual"))  # ∇Ψ(μᵗ) up to a constant, from the first visit on.
class Mirror(NamedTuple):
    """Algorithm 2's minimisation of h. With ρ = η'/η,

    η'·h(μ) = Ψ(μ) - ⟨y, μ⟩ + ρ·Ψ*(∇Ψ(μᵗ)) + (1-ρ)·Ψ*(∇Ψ(μ¹)),
    y = ρ·∇Ψ(μᵗ) + (1-ρ)·∇Ψ(μ¹) - η'·ℓ̃.
    """

    regularizer: Part
    start: Part

    def mirror_step(self, work: Work, step: Step, old: float, new: float) -> float:
        stat = work.stats[step.set]
        first = step.first
        size = step.size
        if stat.visits == 0:  # The policy is still μ¹.
            for i in range(first, first + size):
                work.rows[i].dual = gradient(self.regularizer, work.rows[i].prob)
                mark_origin(self.start, stat, work.rows[i])
        stat.visits += 1

        rho = new / old
        constant = rho * excess(self.regularizer, work.rows, first, size)
        top = -math.inf
        for a in range(few(step.size)):
            row = work.rows[step.first + a]
            anchor = origin(self.start, stat, row)
            constant += rho * conjugate(self.regularizer, row.dual)
            constant += (1.0 - rho) * conjugate(self.regularizer, anchor)
            row.dual = rho * row.dual + (1.0 - rho) * anchor - new * work.vector[a]
            top = max(top, row.dual)
        return (project(self.regularizer, work.rows, first, size, top) + constant) / new


@keeps(Column("row", "lead", dtype="f4"))
class Optimistic(NamedTuple):
    """Ours: plays as if the recent losses were about to come again.

    The policy answers the past losses plus a *lead*, their sum discounted by
    1 - 1/(2√n) at the n-th visit. So each step is on the loss plus the lead's
    change. This damps the slow cycles of self-play. The parent forms its own lead,
    so it is passed the plain expected loss.
    """

    mirror: Part

    def mirror_step(self, work: Work, step: Step, old: float, new: float) -> float:
        mean = mean_loss(work, step)
        discount = 1.0 - 0.5 / math.sqrt(work.stats[step.set].visits + 1.0)
        for a in range(few(step.size)):
            row = work.rows[step.first + a]
            before = float(row.lead)
            row.lead = discount * before + (work.vector[a] - mean)
            work.vector[a] += row.lead - before
        mirror_step(self.mirror, work, step, old, new)
        return mean


@keeps(Column("row", "regret", "nonnegative"))
class RegretMatchingPlus(NamedTuple):
    """CFR+'s step (Tammelin 2014), in the place of a mirror step. It has no rate."""

    def mirror_step(self, work: Work, step: Step, old: float, new: float) -> float:
        work.stats[step.set].visits += 1
        mean = mean_loss(work, step)
        total = 0.0
        for a in range(few(step.size)):
            row = work.rows[step.first + a]
            row.regret = max(row.regret + mean - work.vector[a], 0.0)
            total += row.regret
        for a in range(few(step.size)):
            row = work.rows[step.first + a]
            row.prob = row.regret / total if total > 0 else 1 / step.size
        return mean
