"""From LPs to bounds on CVaR. Nothing here knows a particular solver."""
