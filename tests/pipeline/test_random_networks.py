import pytest
from randomnets import check_seed
from support import seeds

# Seeds that once failed, each for a different kind of reason.
FOUND = [39, 71, 243, 359, 431, 525, 765, 2111, 3371, 10751, 11195, 17243]


@pytest.mark.parametrize("first", seeds(range(0, 240, 24), 3))
def test_random_networks_keep_their_invariants(first):
    for seed in range(first, first + 24):
        check_seed(seed)


@pytest.mark.parametrize("seed", FOUND)
def test_hard_seed(seed):
    check_seed(seed)
