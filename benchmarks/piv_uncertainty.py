"""Fit the weights of pivcore/velocimetry/uncertainty.py to true errors, and judge each term on other images.

python benchmarks/piv_uncertainty.py [--pairs 200]

It prints the weights to paste. Then it fits to half of the pairs, and prints what the other half loses without each
term. A term earns its place if some kind of flow loses over `WORTH`. To try a new one, give it a likely weight in that
module and run this again.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from cases import mixed_cases, particle_cases
from scipy import optimize, special, stats

import pivcore
from pivcore.kernels import select_backend
from pivcore.velocimetry import Engine, PivSettings, passes, uncertainty
from pivcore.velocimetry.uncertainty import Symptoms, weighted_sum

PRESETS = {"default": ("default", "fine"), "fast": ("fast",)}  # by the name of their weights
WORTH = 0.005  # of the loss
EDGE_WEIGHT = 0.25  # half of a small pair's vectors are near its edge, but few of a real one's
Weights = dict[str, float]


class Vectors(NamedTuple):
    """The accepted vectors of many pairs, along one axis."""

    seen: Symptoms
    errors: np.ndarray  # (2, n)
    seeds: np.ndarray


class Sample(NamedTuple):
    """What a weighted sum of the terms is to predict."""

    terms: dict[str, np.ndarray]
    truth: np.ndarray
    seeds: np.ndarray
    weights: np.ndarray


Loss = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # and its slope, by the log of the prediction


def analyse(pair: list[np.ndarray], case: particle_cases.Case, preset: str) -> np.ndarray:
    """Return the symptoms, and then both errors, of the accepted vectors. None is flagged for its uncertainty."""
    backend = select_backend("cpu", 0)
    with (
        mock.patch.object(backend, "evaluate", wraps=backend.evaluate) as evaluate,
        mock.patch.multiple(passes, MOST_RISK=np.inf, MOST_VARIANCE=np.inf),
        warnings.catch_warnings(action="ignore"),
    ):
        field = Engine(PivSettings(preset=preset, step=8), "cpu")(*pair)
    (args,) = (call.args for call in evaluate.call_args_list if call.args[0] is uncertainty.from_symptoms)
    true_u, true_v = case.flow(*np.meshgrid(field.x, field.y))
    planes = *uncertainty.symptoms(*args[3:]), field.u.values - true_u, field.v.values - true_v
    return np.array(np.broadcast_arrays(*planes))[:, field.flag.values == pivcore.Flag.MEASURED]


def gather(seeds: range) -> dict[str, Vectors]:
    found: dict[str, list[np.ndarray]] = {name: [] for name in PRESETS}
    for seed in seeds:
        case = mixed_cases.case(seed)
        pair = particle_cases.image_pair(case, seed)
        for name, presets in PRESETS.items():
            rows = analyse(pair, case, presets[seed // len(mixed_cases.KINDS) % len(presets)])
            found[name].append(np.vstack([rows, np.full(rows.shape[1], seed)]))
    stacked = {name: np.hstack(parts) for name, parts in found.items()}
    return {name: Vectors(Symptoms(*rows[:-3]), rows[-3:-1], rows[-1].astype(int)) for name, rows in stacked.items()}


def for_risk(vectors: Vectors) -> Sample:
    return Sample(
        uncertainty.risk_terms(vectors.seen), np.hypot(*vectors.errors) > 1, vectors.seeds, 1.0 + 0 * vectors.seeds
    )


def for_variance(vectors: Vectors, risk_weights: Weights) -> Sample:
    """Both components of the vectors that count as measured. The truth is the log of the squared error."""
    safe = weighted_sum(risk_weights, uncertainty.risk_terms(vectors.seen)) < passes.MOST_RISK
    seen = Symptoms(*(plane[safe] for plane in vectors.seen))
    of_u, of_v = (uncertainty.variance_terms(seen, noise) for noise in (seen.u_noise, seen.v_noise))
    return Sample(
        {name: np.concatenate([of_u[name], of_v[name]]) for name in of_u},
        np.log(vectors.errors[:, safe].ravel() ** 2 + 1e-14),
        np.tile(vectors.seeds[safe], 2),
        np.tile(np.where(seen.in_block > 0.7, 1, EDGE_WEIGHT), 2),
    )


def odds_loss(log_odds: np.ndarray, happened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The negative log likelihood."""
    return np.logaddexp(0, log_odds) - happened * log_odds, special.expit(log_odds) - happened


def quantile_loss(log_variance: np.ndarray, log_squared_error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pinball losses, which are least if 68.3% of the errors lie within one sigma and 95.4% within two."""
    loss: Any = 0
    slope: Any = 0
    for sigmas in (1, 2):
        share = 2 * stats.norm.cdf(sigmas) - 1
        excess = log_squared_error - log_variance - 2 * np.log(sigmas)
        side = np.where(excess > 0, share, share - 1) / np.sqrt(share * (1 - share))
        loss, slope = loss + side * excess, slope - side
    return loss, slope


def predict(weights: Weights, sample: Sample, loss: Loss) -> np.ndarray:
    """The log of the weighted sum. Even without any symptom, about one vector in 100,000 is over a pixel off."""
    return np.log(weighted_sum(weights, sample.terms) + (uncertainty.FLOOR**2 if loss is quantile_loss else 1e-5))


def fit(start: Weights, sample: Sample, loss: Loss) -> Weights:
    terms = np.array([sample.terms[name] for name in start]) * np.array([*start.values()])[:, None]
    shares = 100 * sample.weights / (loss(predict(start, sample, loss), sample.truth)[0] @ sample.weights)

    def objective(factors: np.ndarray) -> tuple[float, np.ndarray]:
        predicted = predict({name: start[name] * factor for name, factor in zip(start, factors)}, sample, loss)
        losses, slopes = loss(predicted, sample.truth)
        return losses @ shares, terms @ (slopes * shares * np.exp(-predicted))

    best = optimize.minimize(objective, np.ones(len(start)), jac=True, bounds=[(1e-4, None)] * len(start), tol=1e-6)
    return {name: float(f"{start[name] * factor:.2g}") for name, factor in zip(start, best.x)}


def by_kind(weights: Weights, sample: Sample, loss: Loss) -> np.ndarray:
    losses = loss(predict(weights, sample, loss), sample.truth)[0]
    return np.bincount(sample.seeds % len(mixed_cases.KINDS), losses * sample.weights)


def joined(one: Sample, other: Sample) -> Sample:
    terms = {name: np.concatenate([term, other.terms[name]]) for name, term in one.terms.items()}
    return Sample(terms, *map(np.concatenate, zip(one[1:], other[1:])))


def fit_and_judge(title: str, start: Weights, training: Sample, held_out: Sample, loss: Loss) -> Weights:
    """Print the weights that fit all pairs, but judge and return those of the training pairs alone."""
    weights = fit(start, training, loss)
    print(f"{title}: {fit(weights, joined(training, held_out), loss)}")
    whole = by_kind(weights, held_out, loss)
    for name in weights:
        without = by_kind(fit({k: w for k, w in weights.items() if k != name}, training, loss), held_out, loss)
        lost = (without - whole) / np.maximum(whole, whole.mean())  # some kinds have no large errors at all
        kind = mixed_cases.KINDS[lost.argmax()].__name__.strip("_")
        verdict = "" if lost.max() > WORTH else "; NOT NEEDED"
        print(
            f"    without {name}: {without.sum() / whole.sum() - 1:+.1%} in all, {lost.max():+.1%} in {kind}{verdict}"
        )
    return weights


def report_coverage(weights: Weights, sample: Sample) -> None:
    sigmas = np.exp((sample.truth - predict(weights, sample, quantile_loss)) / 2)
    each = np.array([np.mean(sigmas[sample.seeds == seed] <= 2) for seed in np.unique(sample.seeds)])
    print(
        f"    held out: {np.mean(sigmas <= 1):.1%} within 1 sigma, {np.mean(sigmas <= 2):.1%} within 2; the second is "
        f"over 85% in {np.mean(each > 0.85):.0%} of the pairs, and {each.min():.0%} at worst"
    )


def report_risk(weights: Weights, sample: Sample) -> None:
    flagged = weighted_sum(weights, sample.terms) >= passes.MOST_RISK
    missed = 1e4 * np.mean(sample.truth[~flagged])
    print(f"    held out: {flagged.mean():.1%} are flagged; of the others, {missed:.0f} in 10,000 are over 1 px off")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=200, help="to fit to; as many again are held out")
    count = parser.parse_args().pairs
    training, held_out = gather(range(count)), gather(range(count, 2 * count))
    for name in PRESETS:
        fitted, judged = for_risk(training[name]), for_risk(held_out[name])
        risk = fit_and_judge(f"RISK_WEIGHTS[{name!r}]", uncertainty.RISK_WEIGHTS[name], fitted, judged, odds_loss)
        report_risk(risk, judged)
        fitted, judged = for_variance(training[name], risk), for_variance(held_out[name], risk)
        start = uncertainty.VARIANCE_WEIGHTS[name]
        report_coverage(fit_and_judge(f"VARIANCE_WEIGHTS[{name!r}]", start, fitted, judged, quantile_loss), judged)


if __name__ == "__main__":
    main()
