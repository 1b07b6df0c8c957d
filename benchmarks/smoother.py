"""The full smoother against pyAgrum's loopy propagation, on the 20 trains and 100 beacons of Dersin and Louth."""

import numpy as np
import pyagrum as gum

from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.smoothing.smoother import smooth
from beaconwatch_engine.smoothing.stretch import NONE, Railway, Stretch
from benchmarks.harness import Row, fastest

TRAINS, BEACONS, OBSERVATIONS = 20, 100, 800
SAME_MARGINALS = 0.01


def paper_network(seed: int) -> tuple[Stretch, np.ndarray, np.ndarray]:
    """One time slice with two faulty trains and ten faulty beacons, and the beacons' and trains' true states."""
    model, rng = Model(), np.random.default_rng(seed)
    beacons = rng.permutation(np.repeat([0, 1, 2], [BEACONS - 10, 5, 5]))
    trains = rng.permutation(np.repeat([0, 1], [TRAINS - 2, 2]))
    train, beacon = np.divmod(rng.choice(TRAINS * BEACONS, OBSERVATIONS, replace=False).astype(np.int32), BEACONS)
    alarm = rng.random(OBSERVATIONS) < np.array(model.alarm)[beacons[beacon], trains[train]]
    railway = Railway(trains=TRAINS, line=np.full(BEACONS, NONE, np.int32))
    time = np.zeros(OBSERVATIONS, np.int64)
    return (
        Stretch(railway=railway, time=time, train=train, beacon=beacon, alarm=alarm.astype(np.uint8)),
        beacons,
        trains,
    )


def bayesian_network(model: Model, stretch: Stretch) -> tuple[gum.BayesNet, dict[str, int]]:
    """One time slice for pyAgrum, and its evidence."""
    network, evidence = gum.BayesNet(), {}
    priors = {"b": list(model.beacon_prior), "t": [1 - model.train_prior, model.train_prior]}
    for (kind, prior), size in zip(priors.items(), stretch.railway.sizes, strict=False):
        for asset in range(size):
            network.cpt(network.add(f"{kind}{asset}", len(prior))).fillWith(prior)
    table = [chance for row in model.alarm for alarm in row for chance in (1 - alarm, alarm)]
    for row, (train, beacon, alarm) in enumerate(zip(stretch.train, stretch.beacon, stretch.alarm, strict=True)):
        network.add(name := f"o{row}", 2)
        network.addArc(f"t{train}", name)
        network.addArc(f"b{beacon}", name)
        network.cpt(name).fillWith(table)
        evidence[name] = int(alarm)
    return network, evidence


def propagate(network: gum.BayesNet, evidence: dict[str, int], threshold: float) -> gum.LoopyBeliefPropagation:
    inference = gum.LoopyBeliefPropagation(network)
    inference.setEpsilon(threshold)
    inference.setEvidence(evidence)
    inference.makeInference()
    return inference


def largest_difference(inference, stretch: Stretch, smoothed) -> float:
    beacons = np.array([inference.posterior(f"b{beacon}").toarray() for beacon in stretch.beacon])
    trains = np.array([inference.posterior(f"t{train}")[1] for train in stretch.train])
    return max(np.abs(beacons - smoothed.beacon).max(), np.abs(trains - smoothed.train_faulty).max())


def measure() -> list[Row]:
    """Each stops at its threshold of 0.01. Our time includes building the graph, and pyAgrum's does not."""
    model, (stretch, _, _) = Model(), paper_network(seed=1)
    network, evidence = bayesian_network(model, stretch)
    difference = largest_difference(propagate(network, evidence, 0.01), stretch, smooth(model, stretch))
    ours = fastest(lambda: smooth(model, stretch), 200)
    theirs = fastest(lambda: propagate(network, evidence, 0.01))
    return [
        (
            f"Full smoother, {TRAINS} trains and {BEACONS} beacons",
            f"{ours * 1000:.2f} ms, {theirs / ours:.0f} x faster, marginals within {difference:.1g}",
            f"pyAgrum's loopy propagation: {theirs * 1000:.0f} ms",
            "200 x faster",
            bool(theirs / ours >= 200 and difference < SAME_MARGINALS),
        )
    ]
