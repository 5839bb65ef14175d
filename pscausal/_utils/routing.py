"""Scorers that ask scikit-learn's metadata routing for the weights."""

from collections.abc import Callable
from typing import Any, TypeVar

from sklearn.utils.metadata_routing import MetadataRequest

_Scorer = TypeVar("_Scorer", bound=Callable[..., Any])


def requests_weights(scorer: _Scorer) -> _Scorer:
    """Have `sample_weight` routed to a function, which is otherwise passed over in silence."""

    def get_metadata_routing() -> MetadataRequest:
        request = MetadataRequest(owner=scorer.__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    vars(scorer)["get_metadata_routing"] = get_metadata_routing
    return scorer
