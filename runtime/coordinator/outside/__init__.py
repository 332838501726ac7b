"""Scripts and shells that send to a running graph, ask it and listen to it.

The launcher stands in for them as two actors, which are in the graph but have no process. They get ordinary edges when
they first need them. So what crosses is ordered, recorded and sent again after a move, as any message is.
"""
