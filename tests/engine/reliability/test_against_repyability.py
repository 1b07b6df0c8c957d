from itertools import product

import numpy as np
import pytest
from repyability import RBD

from beaconwatch_engine.reliability import Block, BlockDiagram, RailNetwork

CHANCES = dict(zip("abcdef", np.random.default_rng(0).random((6, 5)), strict=True))


def test_two_of_three_then_a_pair_then_one():
    edges = [*product(["in"], "abc"), *product("abc", "d"), *product("d", "ef"), *product("ef", ["out"])]
    blocks = {"vote": Block(k=2, of=tuple("abc")), "pair": Block(parallel=("e", "f"))}
    ours = BlockDiagram(blocks | {"all": Block(series=("vote", "d", "pair"))})
    assert ours.reliability(CHANCES) == pytest.approx(RBD(edges, k={"d": 2}).system_probability(CHANCES))


def test_a_bridge():
    edges = [*product(["in"], "ab"), *product("ab", "c"), *product("c", "de"), ("a", "d"), ("b", "e")]
    theirs = RBD([*edges, *product("de", ["out"])]).system_probability(CHANCES)
    links = {"a": ("A", "x"), "b": ("A", "y"), "c": ("x", "y"), "d": ("x", "B"), "e": ("y", "B")}
    assert RailNetwork(links, "A", "B").reliability(CHANCES) == pytest.approx(theirs)
