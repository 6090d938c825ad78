"""The groups of measurements, by name."""

from collections.abc import Callable, Iterator

from .certifying import certifying
from .choosing import choosing
from .claiming import claims, illposed
from .closing import biqmac, boxqp
from .disguised import units
from .exactness import exact
from .harness import Bench, Line
from .hierarchy import orders, polynomials
from .large_graphs import mixing, reading, sparse
from .leading import growth, leading
from .many_files import folder
from .measuring import estimated, expectation, framings, images, proofs, recording, stft, windows
from .own_models import cuts, lifting, modelling
from .racing import agreement, large, peers, schur, sdplib
from .restoring import bounds, limit, noise, reach, scale, speed
from .structured import building, completion, rotations, strip

GROUPS: dict[str, Callable[[Bench], Iterator[Line]]] = {
    group.__name__: group
    for group in (
        speed,
        reach,
        limit,
        scale,
        sdplib,
        peers,
        folder,
        agreement,
        noise,
        modelling,
        lifting,
        cuts,
        bounds,
        sparse,
        mixing,
        reading,
        windows,
        stft,
        estimated,
        framings,
        recording,
        images,
        proofs,
        expectation,
        units,
        claims,
        illposed,
        exact,
        large,
        schur,
        leading,
        choosing,
        growth,
        rotations,
        completion,
        strip,
        building,
        polynomials,
        orders,
        certifying,
        boxqp,
        biqmac,
    )
}
