import numpy as np
import pytest
from scipy import optimize, stats

from beaconwatch_engine.errors import InputError
from beaconwatch_engine.lifetimes.fitting import fit_kijima, fit_weibull
from beaconwatch_engine.lifetimes.laws import Law
from beaconwatch_engine.lifetimes.records import Histories, Lifetimes


def watched(seed, size=300):
    rng = np.random.default_rng(seed)
    life, entry = 50 * rng.weibull(2.5, size), rng.uniform(0, 40, size)
    life, entry = life[life > entry], entry[life > entry]
    return np.minimum(life, entry + 30), life < entry + 30, entry


def repaired(kijima, systems=25, shape=3, scale=100, factor=0.4, end=500):
    rng, rows = np.random.default_rng(kijima), []
    for system in range(systems):
        time = age = 0
        while time + (spell := scale * ((age / scale) ** shape + rng.exponential()) ** (1 / shape) - age) < end:
            time += spell
            age = age + factor * spell if kijima == 1 else factor * (age + spell)
            rows.append((time, 1, system))
        rows.append((end, 0, system))
    return np.array(rows).T


def test_a_censored_and_truncated_fit_agrees_with_surpyval():
    surpyval = pytest.importorskip("surpyval")
    time, event, entry = watched(0)
    fit, theirs = fit_weibull(Lifetimes.checked(time, event, entry)), surpyval.Weibull.fit(time, c=1 - event, tl=entry)
    assert (fit.scale, fit.shape) == pytest.approx(tuple(theirs.params), rel=1e-4)


@pytest.mark.parametrize("kijima", [1, 2])
def test_a_kijima_fit_agrees_with_surpyval_and_covers_the_truth(kijima):
    time, event, system = repaired(kijima, systems=12)
    fit = fit_kijima(Histories.checked(time, event, system), kijima)
    for name, truth in {"shape": 3, "scale": 100, "factor": 0.4}.items():
        assert fit.intervals[name][0] < truth < fit.intervals[name][1]
    renewal = pytest.importorskip("surpyval.recurrent").GeneralizedRenewal
    theirs = renewal.fit(time, system.astype(int), 1 - event.astype(int), kijima="i" * kijima, init=[0.4, 100, 3])
    assert (fit.factor, fit.scale, fit.shape) == pytest.approx((theirs.q, *theirs.model.params), rel=2e-3)


def test_the_intervals_end_where_an_independent_profile_has_dropped_by_half_the_chi_square():
    time, event, entry = watched(1)
    fit = fit_weibull(Lifetimes.checked(time, event, entry), 0.9)

    def loss(shape, scale):
        law = stats.weibull_min(shape, scale=scale)
        return law.logsf(entry).sum() - np.where(event, law.logpdf(time), law.logsf(time)).sum()

    assert -loss(fit.shape, fit.scale) == pytest.approx(fit.log_likelihood)
    lowest = [optimize.minimize_scalar(lambda s, k=k: loss(k, s), bounds=(20, 90)).fun for k in fit.intervals["shape"]]
    lowest += [optimize.minimize_scalar(lambda k, s=s: loss(k, s), bounds=(1, 6)).fun for s in fit.intervals["scale"]]
    assert np.add(lowest, fit.log_likelihood) == pytest.approx(stats.chi2.ppf(0.9, 1) / 2, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_time_changes_only_the_scale(unit):
    time, event, entry = watched(2)
    plain, scaled = (fit_weibull(Lifetimes.checked(time * by, event, entry * by)) for by in (1, unit))
    assert (scaled.shape, scaled.scale / unit) == pytest.approx((plain.shape, plain.scale), rel=1e-5)


def test_tiny_samples_give_a_fit_inside_its_intervals_or_a_clear_error():
    fitted = 0
    for seed in range(25):
        time, event, entry = watched(seed, 6)
        try:
            fit = fit_weibull(Lifetimes.checked(time, event, entry))
        except InputError:
            continue
        fitted += 1
        assert all(low < getattr(fit, name) < high for name, (low, high) in fit.intervals.items())
    assert fitted > 10


def test_virtual_ages_follow_each_system_in_any_order_of_rows():
    histories = Histories.checked([30, 5, 10, 70, 30], [1, 1, 1, 0, 0], ["a", "b", "a", "a", "b"])
    assert histories.lifetimes(1, 0.5).entry.tolist() == [0, 5, 15, 0, 2.5]
    assert histories.lifetimes(2, 0.5).entry.tolist() == [0, 5, 12.5, 0, 2.5]


def test_the_product_limit_counts_only_units_under_watch():
    ages, survival = Lifetimes.checked([2, 3, 4, 6], [1, 0, 1, 1], [0, 0, 0, 3]).survival()
    assert (ages.tolist(), survival) == ([2, 4, 6], pytest.approx([2 / 3, 1 / 3, 0]))


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (lambda: Lifetimes.checked([1, -2], [1, 1]), "row 2: time"),
        (lambda: Lifetimes.checked([1, 2], [1, 1], [0, 3]), "row 2: entry"),
        (lambda: Lifetimes.checked([0, 2], [1, 1]), "row 1: a failure"),
        (lambda: Histories.checked([5, 2, 1], [1, 0, 1]), "row 1: this time is after"),
        (lambda: Histories.checked([2, 2], [1, 1]), "row 2: a failure"),
        (lambda: fit_weibull(Lifetimes.checked([1, 2], [1, 0])), "at least 2 failures"),
        (lambda: fit_weibull(Lifetimes.checked([2, 2, 2], [1, 1, 1])), "same age"),
        (lambda: fit_kijima(Histories.checked([1, 2, 3, 4], [1, 1, 1, 1]), 1), "same age"),
        (lambda: Law(shape=2), "needs `scale`"),
        (lambda: Law(law="exponential", scale=1, shape=2), "does not take `shape`"),
        (lambda: Law(law="table", hours=[1, 2], shares=[0.5, 0.6]), "sum to 1"),
        (lambda: Law(law="norm", parameters={"loc": 5}), "negative duration"),
        (lambda: Law(law="fisk", parameters={"k": 5}), "are c, loc, scale"),
        (lambda: Law(law="weibul"), "'weibul' is not"),
    ],
)
def test_impossible_input_is_named(work, cause):
    with pytest.raises(InputError, match=cause):
        work()


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Law(shape=1.7, scale=30, instant=0.2), stats.weibull_min(1.7, scale=30)),
        (Law(law="exponential", scale=30), stats.expon(scale=30)),
        (Law(law="gamma", shape=0.6, scale=30), stats.gamma(0.6, scale=30)),
        (Law(law="lognormal", shape=0.6, scale=30), stats.lognorm(0.6, scale=30)),
        (Law(law="fisk", parameters={"c": 3, "scale": 30}), stats.fisk(3, scale=30)),
        (Law(law="table", hours=[40, 5], shares=[0.3, 0.7]), stats.rv_discrete(values=([5, 40], [0.7, 0.3]))),
    ],
)
def test_laws_agree_with_scipy(law, reference):
    hours, chances = np.array([0.5, 5, 20, 90]), np.array([0.01, 0.4, 0.9])
    assert law.survival(hours) == pytest.approx((1 - law.instant) * reference.sf(hours))
    assert law.exceeded(chances * (1 - law.instant)) == pytest.approx(reference.isf(chances))
