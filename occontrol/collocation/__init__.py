"""General multi-phase optimal control by Radau collocation. Use it through `occontrol`."""
