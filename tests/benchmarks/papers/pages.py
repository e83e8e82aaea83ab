"""Each page's module. Its QUICK tables also run as tests, and its SIMULATED ones take minutes."""

from tests.benchmarks.papers import (
    new_model,
    post_stratified,
    profile_likelihood,
    shared_population,
    two_occasions,
)

PAPERS = {
    "new-model": new_model,
    "post-stratified": post_stratified,
    "profile-likelihood": profile_likelihood,
    "shared-population": shared_population,
    "two-occasions": two_occasions,
}
