"""A semi-Markov model of a batter, solved and then simulated. Needs the `numpy` extra.

at bat ──▶ swing ── 0.9 ──▶ running ──▶ dugout ──▶ at bat
             └───── 0.1 ──────────────────▲
"""

import itertools

import devsio as ds

Arc, exponential = ds.markov.Arc, ds.markov.exponential


def batter():
    return ds.markov.Chain(
        [
            Arc("at bat", "swing", 1, exponential(1)),
            Arc("swing", "dugout", 0.1, exponential(2)),
            Arc("swing", "running", 0.9, exponential(10)),
            Arc("dugout", "at bat", 1, exponential(20)),
            Arc("running", "dugout", 1, exponential(3)),
        ]
    )


model = batter  # what `devsio run` looks for

if __name__ == "__main__":
    chain = batter()
    jumps = ds.run(chain, until=50_000, seed=1).outputs
    spent = dict.fromkeys(chain.states, 0.0)
    for jump, following in itertools.pairwise(jumps):
        spent[jump.value] += float(following.time - jump.time)

    print("state    solved  simulated")
    for state, share in ds.markov.steady_state(chain).occupancy.items():
        print(f"{state:8} {share:.4f}  {spent[state] / sum(spent.values()):.4f}")
    print(f"from at bat to dugout: {ds.markov.passage_times(chain, 'dugout')['at bat']:.1f}")
