actors:
  world:
    use: funnelflow.actors.gym:Environment
    params: {id: CartPole-v1, success: truncated}
    inputs: {action: policy/action}
  policy:
    use: cart_pole_policy.py:Balance
    inputs: {observation: world/observation}
