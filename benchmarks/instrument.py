"""Coverage of the instrumental variable's limits, from weak instruments to strong ones."""

import numpy as np
import pandas as pd

from pscausal import InstrumentalVariable, make_target

from .harness import options, replicate, show

FIRST_SEED = 110_000
# The compliers' hazard without treatment, which multiplies every hazard by `RATIO`.
RATES, RATIO = {"common": 0.5, "rare": 0.04}, 0.6


def one_trial(events, share, n_rows, inference, seed):
    rng = np.random.default_rng([seed, n_rows])
    assigned, x = rng.integers(2, size=n_rows), rng.normal(size=(n_rows, 1))
    stratum = rng.choice(3, n_rows, p=[share, (1 - share) / 3, 2 * (1 - share) / 3])
    received = np.choose(stratum, [assigned, 1, 0])
    # Strata differ much in prognosis, which is when a weak instrument misleads.
    rate = RATES[events] * np.choose(stratum, [1, 0.3, 2.5]) * RATIO**received
    failure, left = rng.exponential(1 / rate), rng.exponential(5, n_rows)
    y = make_target(
        assigned=assigned, received=received, time=np.minimum(failure, left), event=failure < left
    )
    try:
        model = InstrumentalVariable(times=1, inference=inference).fit(x, y)
    except ValueError:  # a share that is not above 0 is refused
        return pd.DataFrame({"measure": ["refused"], "hit": [True], "held": [True]})
    rates = RATES[events] * np.array([1, RATIO])
    risk = 1 - np.exp(-rates)
    truth = {
        "risk_difference": risk[1] - risk[0],
        "risk_ratio": risk[1] / risk[0],
        "rmst_difference": np.diff(risk / rates)[0],
        "hazard_ratio": RATIO,
        "event_rate_ratio": RATIO,
        "risk 0": risk[0],
        "risk 1": risk[1],
    }
    curves = model.result_.risk().assign(measure=["risk 0", "risk 1"])
    table = pd.concat([model.summaries(), curves]).set_index("measure").loc[list(truth)]
    true = np.array(list(truth.values()))
    found = {
        "hit": (table.lower <= true) & (true <= table.upper),
        "held": ~((table.estimate < table.lower) | (table.estimate > table.upper)),
    }
    refuted = any("refute" in text for text in model.diagnostics_.warnings)
    warned = pd.DataFrame({"measure": ["refuted"], "hit": [refuted], "held": [True]})
    return pd.concat([pd.DataFrame(found).reset_index(), warned])


if __name__ == "__main__":
    args = options(__doc__, replications=700)
    cases = [(e, s, 1000, "auto") for e in RATES for s in (0.05, 0.1, 0.2, 0.5)]
    cases += [("common", 0.2, 300, "auto"), ("common", 0.05, 1000, "influence")]
    keys = ["events", "share", "n_rows", "inference"]
    tasks = [
        dict(zip(keys, case, strict=True), seed=FIRST_SEED + k)
        for case in cases
        for k in range(args.replications)
    ]
    rows = replicate("instrument", one_trial, tasks, args)
    refused = rows.measure == "refused"
    table = rows[~refused].pivot_table("hit", keys, "measure", sort=False)
    table["refused"] = refused.groupby([rows[key] for key in keys]).sum() / args.replications
    show("Coverage of 95% limits, and the shares of trials refuted and refused", table)
    print(f"\nLimits that do not hold their estimate: {(~rows.held).sum()}")
