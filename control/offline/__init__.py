"""From a task to a plan. This half imports JAX, IPOPT and ECOS; the control loop never imports it."""

import jax

jax.config.update("jax_enable_x64", True)
