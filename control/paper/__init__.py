"""The paper's force-level method: PWA models, the funnel LP, LP (4) and (5), and the MPC variant."""
