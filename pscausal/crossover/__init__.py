"""Each arm's survival had nobody switched, for trials in which people cross over at progression.

The three methods rest on different assumptions, none of which the data can confirm. Report them
side by side, with the analysis by assignment.
"""

from ._censoring_weights import CensoringWeights
from ._rank_preserving import RankPreserving
from ._two_stage import TwoStage

__all__ = ["CensoringWeights", "RankPreserving", "TwoStage"]
