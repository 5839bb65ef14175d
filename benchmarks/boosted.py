"""The boosted presets against linear models, given only x1 to x3 of the paper's design."""

from .harness import options, rate_error, replicate, show
from .learners import one_trial, summarise

if __name__ == "__main__":
    args = options(__doc__, replications=500)
    tasks = [
        {"design": "nonlinear", "learner": learner, "n_samples": 4000, "seed": seed}
        for seed in range(args.replications)
        for learner in ("parametric", "boosted")
    ]
    show(
        "Compliers",
        summarise(replicate("boosted", one_trial, tasks, args), ["learner", "quantity"]),
        4,
    )
    print(f"\nMonte Carlo error of a 95% coverage: {rate_error(0.95, args.replications):.3f}")
