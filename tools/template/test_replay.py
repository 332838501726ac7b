"""Fails when the filter's answers change. If the change is meant, run `pytest --update-recordings`.

To record again: funnelflow run graph.yaml --clock sim --duration 2 --record baseline.mcap --force
"""


def test_the_filter_says_what_it_said(replay):
    replay("baseline.mcap", actors=["filter"], atol=1e-9)
